package evolve

import "slices"

// A field's lineage is its name and then its former names. A snapshot records lineages, so a
// tag may stay when its rename is done, and a program that is rolled back can undo it.

func (m *Member) lineage() []string { return append([]string{m.Name}, m.Was...) }

// pairing gives each present field the stored one that it continues.
type pairing struct {
	sources         map[*Member]*Member
	stored, present []*Member // those that are still free
	// unswapped has stored fields that have exchanged names, which the present tags do not
	// mention. The program may be from before that, or its tags may have been removed since.
	unswapped []*Member
	// swapped has present fields that exchange names by their tags, which the stored ones lack.
	swapped []*Member
}

// pair pairs fields by the first of these that applies:
//
//  1. The lineage of one ends with that of the other, which has a former name.
//  2. The present field's tag names the stored one.
//  3. The stored field's tag names the present one: the program has been rolled back.
//  4. They have the same name.
func pair(stored, present []*Member) *pairing {
	p := &pairing{sources: map[*Member]*Member{}, stored: slices.Clone(stored), present: slices.Clone(present)}
	// Where several share an origin, the longest lineages go together.
	longestFirst := func(a, b *Member) int { return len(b.Was) - len(a.Was) }
	for _, to := range slices.SortedStableFunc(slices.Values(present), longestFirst) {
		kin := slices.DeleteFunc(slices.Clone(p.stored), func(from *Member) bool { return !shareOrigin(from, to) })
		if len(kin) > 0 {
			distance := func(from *Member) int { return max(len(from.Was)-len(to.Was), len(to.Was)-len(from.Was)) }
			nearest := distance(slices.MinFunc(kin, func(a, b *Member) int { return distance(a) - distance(b) }))
			p.join(to, shallowest(kin, func(from *Member) bool { return distance(from) == nearest }))
		}
	}
	due := renames(p.present, p.stored)
	for _, to := range present {
		if inCycle(due, to) {
			p.swapped = append(p.swapped, to)
		}
		p.join(to, due[to])
	}
	undone := renames(slices.DeleteFunc(slices.Clone(p.stored), func(from *Member) bool { return from.dropped }), p.present)
	for _, from := range stored {
		if inCycle(undone, from) {
			p.unswapped = append(p.unswapped, from)
		} else if to := undone[from]; to != nil {
			p.join(to, from)
		}
	}
	for _, to := range slices.Clone(p.present) {
		if named(p.present, to.Name) == to {
			p.join(to, named(p.stored, to.Name))
		}
	}
	return p
}

// join does nothing if from is nil.
func (p *pairing) join(to, from *Member) {
	if from != nil {
		p.sources[to] = from
		p.stored = slices.DeleteFunc(p.stored, func(m *Member) bool { return m == from })
		p.present = slices.DeleteFunc(p.present, func(m *Member) bool { return m == to })
	}
}

func shareOrigin(from, to *Member) bool {
	if from.Was == nil || to.Was == nil {
		return false
	}
	a, b := from.lineage(), to.lineage()
	n := min(len(a), len(b))
	return slices.Equal(a[len(a)-n:], b[len(b)-n:])
}

// shallowest returns the field that Go's own selector would among those that satisfy f: the
// least deeply embedded, or nil if that is not one alone.
func shallowest(members []*Member, f func(*Member) bool) (found *Member) {
	tied := false
	for _, m := range members {
		switch {
		case !f(m):
		case found == nil || m.depth < found.depth:
			found, tied = m, false
		case m.depth == found.depth:
			tied = true
		}
	}
	if tied {
		return nil
	}
	return found
}

func named(members []*Member, name string) *Member {
	return shallowest(members, func(m *Member) bool { return m.Name == name })
}

// renames gives each tagged field the one among others that has the latest of its former names,
// or an older one if another field was first named so. If others has a field of the tagged
// one's own name too, the rename is taken to be done already, unless that field is itself
// renamed, or declared dropped.
func renames(tagged, others []*Member) map[*Member]*Member {
	claims, claimants := map[*Member]*Member{}, map[*Member]int{}
	for _, m := range tagged {
		for _, name := range m.Was {
			wanted := func(rival *Member) bool { return rival != m && rival.Was != nil && rival.Was[len(rival.Was)-1] == name }
			if other := named(others, name); other != nil {
				claims[m] = other
				if !slices.ContainsFunc(tagged, wanted) {
					break
				}
			}
		}
		claimants[claims[m]]++
	}
	withdraw := func(isWrong func(m *Member) bool) bool {
		i := slices.IndexFunc(tagged, func(m *Member) bool { return claims[m] != nil && isWrong(m) })
		if i >= 0 {
			claimants[claims[tagged[i]]]--
			delete(claims, tagged[i])
		}
		return i >= 0
	}
	isDone := func(m *Member) bool {
		namesake := named(others, m.Name)
		return namesake != nil && claimants[namesake] == 0 && !namesake.dropped
	}
	for withdraw(isDone) {
		continue
	}
	for m, other := range claims {
		if claimants[other] > 1 { // neither gets it, so it is reported
			delete(claims, m)
		}
	}
	return claims
}

// inCycle reports whether following the claims by name leads back to a field.
func inCycle(claims map[*Member]*Member, start *Member) bool {
	at := claims[start]
	for range claims {
		if at == nil {
			return false
		}
		if at.Name == start.Name {
			return at != claims[start]
		}
		name := at.Name
		at = nil
		for m, other := range claims {
			if m.Name == name {
				at = other
			}
		}
	}
	return false
}

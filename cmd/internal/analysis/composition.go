package analysis

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// count fills in what each suspect is made of.
func (a *Attribution) count(byLeader []*Suspect) {
	type key struct {
		leader HolderID
		klass  layout.KlassID
		role   Role
	}
	tallies, roles := map[key]*walker.Tally{}, a.Model.Roles()
	type entry struct {
		key
		tally *walker.Tally
	}
	latest := make([]entry, len(a.Klasses.All())+1) // a cache of tallies, by klass ID
	number := -1
	for r, n := range a.tree.All {
		number++
		leader := a.holders[a.owners[n]].leader
		s := byLeader[leader]
		if s == nil {
			continue
		}
		k, size := key{leader, a.Graph.Klass(r).ID, 0}, a.Size(r)
		if size == 0 {
			continue
		}
		if roles != nil {
			k.role = roles[number]
		}
		last := &latest[k.klass]
		if last.key != k {
			if tallies[k] == nil {
				tallies[k] = new(walker.Tally)
			}
			*last = entry{k, tallies[k]}
		}
		add(last.tally, walker.Tally{Count: 1, Bytes: size})
		switch a.Held(r) {
		case hprof.Soft:
			s.Soft += size
		case hprof.Final:
			s.Final += size
		}
	}
	for k, tally := range tallies {
		s := byLeader[k.leader]
		add(&s.Tally, *tally)
		name := a.Model.RoleName(a.Klasses.Klass(k.klass), k.role)
		s.Classes = append(s.Classes, walker.ClassTally{Name: name, Tally: *tally})
		if !a.klasses[k.klass].Library && !strings.HasSuffix(name, "[]") {
			s.own = append(s.own, name)
		}
	}
	for _, s := range byLeader {
		if s != nil {
			s.Classes = sumByName(s.Classes)
			slices.SortStableFunc(s.Classes, func(a, b walker.ClassTally) int { return cmp.Compare(b.Bytes, a.Bytes) })
		}
	}
}

// MainClasses returns the few classes that tell most about s, and a last entry for all
// the others. Arrays and strings tend to take the bytes, so the largest of the
// program's own classes is always among them.
func (s Suspect) MainClasses() (main []walker.ClassTally) {
	const most = 4
	own := slices.IndexFunc(s.Classes, func(c walker.ClassTally) bool { return slices.Contains(s.own, c.Name) })
	var others walker.Tally
	for i, class := range s.Classes {
		if i < most-1 || i == max(own, most-1) || len(s.Classes) == most+1 {
			main = append(main, class)
		} else {
			add(&others, class.Tally)
		}
	}
	if others.Count > 0 {
		main = append(main, walker.ClassTally{Name: "(" + humanize.Comma(int64(len(s.Classes)-most)) + " more classes)", Tally: others})
	}
	return main
}

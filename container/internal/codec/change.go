package codec

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/heapkit/heapkit/internal/evolve"
)

// change turns values of one shape into another's. With no from it writes a zero value.
type change struct {
	from, to *shape
	steps    []step // one for each stored part, in their order, and one for each new field
	// order lists the steps that write, as the new struct needs them. It is nil unless a
	// renamed field has changed places.
	order []int
}

type step struct {
	*change
	place int // among the new shape's parts
}

// dropped is the place of a field that the new struct does not have.
const dropped = -1

// changes holds each change that has been worked out, or is being.
type changes map[changeKey]*change

type changeKey struct {
	from, to *shape
	inKey    bool // of a map
}

func (known changes) between(from, to *shape, at path, inKey bool) (*change, error) {
	key := changeKey{from, to, inKey}
	if c := known[key]; c != nil {
		return c, nil
	}
	c := &change{from: from, to: to}
	known[key] = c
	switch {
	case !from.kind.widensTo(to.kind):
		return nil, fmt.Errorf("%s was %v and is now %v, which could lose a value", at, from.kind, to.kind)
	case from.length > to.length:
		return nil, fmt.Errorf("%s had %d elements and now has %d, which could lose a value", at, from.length, to.length)
	case from.kind == kindStruct:
		return c, known.addFields(c, at, inKey)
	}
	for i, p := range from.parts {
		next, err := known.between(p.shape, to.parts[i].shape, at.to(to, ""), inKey || from.kind == kindMap && i == 0)
		if err != nil {
			return nil, err
		}
		c.steps = append(c.steps, step{next, i})
	}
	return c, nil
}

func (k kind) complex() bool { return k == kindComplex64 || k == kindComplex128 }

func (k kind) widensTo(to kind) bool {
	return k == to || kinds[k].number != 0 && k.complex() == to.complex() && evolve.Widens(kinds[k].number, kinds[to].number)
}

func (known changes) addFields(c *change, at path, inKey bool) error {
	places, err := placeFields(c.from, c.to, at)
	if err != nil {
		return err
	}
	for i, old := range c.from.parts {
		now := old // a field that is dropped is still read, as what it was
		if places[i] != dropped {
			now = c.to.parts[places[i]]
		} else if inKey {
			return fmt.Errorf("%s is gone from a map's key, so two keys could become one", at.to(c.to, old.name))
		}
		next, err := known.between(old.shape, now.shape, at.to(c.to, now.name), inKey)
		if err != nil {
			return err
		}
		c.steps = append(c.steps, step{next, places[i]})
	}
	for place, field := range c.to.parts {
		if !slices.Contains(places, place) {
			before := slices.IndexFunc(c.steps, func(s step) bool { return s.place > place })
			if before < 0 {
				before = len(c.steps)
			}
			c.steps = slices.Insert(c.steps, before, step{&change{to: field.shape}, place})
		}
	}
	c.order = orderOf(c.steps)
	return nil
}

func orderOf(steps []step) (order []int) {
	for i, s := range steps {
		if s.place != dropped {
			order = append(order, i)
		}
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(steps[a].place, steps[b].place) })
	if slices.IsSorted(order) {
		return nil
	}
	return order
}

// placeFields returns where each stored field goes in the new struct.
//
// A field takes the one that its tag names if the stored struct has none of its own name,
// or if another field has taken that. So a tag may stay after every file has been converted.
func placeFields(from, to *shape, at path) ([]int, error) {
	stored := map[string]int{}
	for i, old := range from.parts {
		stored[old.name] = i
	}
	places := slices.Repeat([]int{dropped}, len(from.parts))
	free := func(name string) bool { i, ok := stored[name]; return ok && places[i] == dropped }
	placed := make([]bool, len(to.parts))
	for again := true; again; {
		again = false
		for place, field := range to.parts {
			if !placed[place] && !free(field.name) && free(field.was) {
				places[stored[field.was]], placed[place], again = place, true, true
			}
		}
	}
	for place, field := range to.parts {
		if !placed[place] && free(field.name) {
			places[stored[field.name]] = place
		}
	}
	for _, field := range to.parts {
		if free(field.was) {
			return nil, fmt.Errorf("%s says that it was %s, but both are stored, and one would be lost", at.to(to, field.name), field.was)
		}
	}
	return places, nil
}

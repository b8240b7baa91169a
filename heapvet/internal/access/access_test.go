package access

import (
	"bytes"
	"encoding/gob"
	"slices"
	"testing"
)

func join(paths ...Path) (all Path) {
	for _, p := range paths {
		all = all.Then(p)
	}
	return all
}

var (
	items, next = Key("items").Path(), Key("next").Path()
	star, some  = Indirection.Path(), AnyIndex.Path()
)

func TestOverlapOfPaths(t *testing.T) {
	for _, c := range []struct {
		what                  string
		p, outer              Path
		below, within, partOf bool
	}{
		{"itself", items, items, true, true, true},
		{"a field of the whole", items, Path{}, true, true, true},
		{"the whole of a field", Path{}, items, false, false, false},
		{"a field whose key is longer", Key("items2").Path(), items, false, false, false},
		{"beyond a pointer", join(items, star, next), items, true, true, false},
		{"two constant indexes", ElementAt("1"), ElementAt("2"), false, false, false},
		{"a constant and a variable", ElementAt("1"), ElementBy("t1"), true, false, false},
		{"an index that looks like a path", ElementAt(`"a/*"`), some, true, false, false},
		{"a member and an index", MemberAt(1), ElementAt("1"), false, false, false},
	} {
		_, below := c.p.Below(c.outer)
		if within, partOf := c.p.Within(c.outer), c.p.PartOf(c.outer); below != c.below || within != c.within || partOf != c.partOf {
			t.Errorf("%s: below %v, within %v, part %v", c.what, below, within, partOf)
		}
	}
}

func TestPartsOfAPath(t *testing.T) {
	p := join(star, next, star, items, ElementBy("t1"), star)
	if got := p.Segments(); !slices.Equal(got, []Path{{}, next, join(items, ElementBy("t1")), {}}) {
		t.Errorf("%d segments, or the wrong ones", len(got))
	}
	if p.General().BeforeLast(Indirection) != join(star, next, star, items, some) {
		t.Error("the holder of the last pointer is wrong")
	}
	if p.Depth() != 3 || p.Len() != 6 || p.LastField() != "items" || p.Repeats("next") || !p.Then(next).Repeats("next") {
		t.Errorf("depth %d, length %d, last field %s", p.Depth(), p.Len(), p.LastField())
	}
	if star.Compare(p) >= 0 || p.Compare(star) <= 0 || items.Compare(next) >= 0 {
		t.Error("the order is wrong")
	}
}

func TestSubstitute(t *testing.T) {
	list, i, db := Parameter("f", 0), Parameter("f", 1), Global("db")
	element := list.Field(2).Element(i.Plus(1))
	for _, c := range []struct {
		what      string
		arguments []Name
		want      Name
	}{
		{"a constant index", []Name{db, Integer(3)}, db.Field(2).Element(Integer(4))},
		{"sums that cancel", []Name{db, Local("g", "t1").Plus(-1)}, db.Field(2).Element(Local("g", "t1"))},
		{"a recursive call", []Name{list.Load(), i}, list.Load().Field(2).Element(i.Plus(1))},
		{"an unknown index", []Name{db, {}}, Name{}},
		{"too few arguments", nil, Name{}},
	} {
		if element.Substitute("f", c.arguments) != c.want {
			t.Errorf("%s: the name is wrong", c.what)
		}
	}
	if element.Substitute("g", nil) != element {
		t.Error("another function's parameters were replaced")
	}
}

func TestLess(t *testing.T) {
	i, j := Local("f", "t1"), Local("f", "t2")
	for _, pair := range [][2]Name{{i, i.Plus(1)}, {i.Plus(-1), i}, {Integer(0), Integer(1)}} {
		if !pair[0].Less(pair[1]) || pair[1].Less(pair[0]) {
			t.Errorf("%v is not in order", pair)
		}
	}
	for _, pair := range [][2]Name{{i, i}, {i, j.Plus(1)}, {Integer(0), i.Plus(1)}, {{}, Integer(1)}} {
		if pair[0].Less(pair[1]) {
			t.Errorf("%v cannot be known to be in order", pair)
		}
	}
}

func TestAFactKeepsPathsAndNames(t *testing.T) {
	type fact struct {
		Path, Empty   Path
		Name, Unknown Name
	}
	want := fact{Path: join(MemberAt(0), items, ElementAt(`"\xff"`), Held.Path()), Name: MutatorOfDo("f", 3).Element(Integer(0)).Load()}
	var got fact
	var file bytes.Buffer
	if err := gob.NewEncoder(&file).Encode(want); err != nil {
		t.Fatal(err)
	}
	if err := gob.NewDecoder(&file).Decode(&got); err != nil || got != want {
		t.Errorf("it came back changed: %v", err)
	}
}

package gc_test

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/heapkit/heapkit/gc"
)

// part is a field of a random struct, in its old version and in the later one.
type part struct {
	versions
	names  [2]string // or empty, where it does not exist
	homes  [2]int    // how many embedded structs lie round it
	tagged bool
}

const oldSide, newSide = 0, 1

func (in inventor) name() string {
	in.names++
	return fmt.Sprintf("%c%dx", 'A'+in.IntN(26), in.names)
}

// unchanging makes a type for a field that only one version has.
func (in inventor) unchanging(depth int) versions {
	outer := in.findings
	in.reversible, in.spoil, in.findings = true, false, &findings{names: outer.names}
	defer func() { outer.names = in.names }()
	return in.versions(depth, "")
}

// parts returns some fields, and the names of those that are dropped.
func (in inventor) parts(depth int) (parts []part, dropped []string) {
	var renamed []int
	for i := range 1 + in.IntN(5) {
		p := part{names: [2]string{in.name(), in.name()}}
		switch choice := in.IntN(8); {
		case i == 0 || choice < 2:
			p.names[newSide] = p.names[oldSide]
		case choice < 5:
			p.tagged, renamed = true, append(renamed, len(parts))
		case in.inKey && in.reversible:
			p.names[newSide] = p.names[oldSide]
		case choice == 5 || in.inKey:
			p.names[oldSide], in.oneWay = "", in.oneWay || in.inKey
		case choice == 6:
			p.names[newSide] = ""
		default: // renamed with no tag, which is a removal and an addition
			p.versions = in.unchanging(0)
			parts = append(parts, part{versions: p.versions, names: [2]string{"", p.names[newSide]}})
			p.names[newSide] = ""
		}
		if p.names[newSide] == "" && in.loses() {
			in.lost = append(in.lost, p.names[oldSide])
		} else if p.names[newSide] == "" {
			dropped = append(dropped, p.names[oldSide])
		}
		parts = append(parts, p)
	}
	in.chain(parts, renamed)
	for i := range parts {
		switch p := &parts[i]; {
		case p.fill != nil:
		case slices.Contains(p.names[:], ""):
			p.versions = in.unchanging(depth)
		default:
			p.versions = in.versions(depth, p.names[newSide])
		}
	}
	return parts, dropped
}

// chain may give each renamed field the old name of the next, and the last that of the first.
func (in inventor) chain(parts []part, renamed []int) {
	if len(renamed) < 2 || in.IntN(3) == 0 {
		return
	}
	for i, at := range renamed[:len(renamed)-1] {
		parts[at].names[newSide] = parts[renamed[i+1]].names[oldSide]
	}
	if !in.reversible && in.IntN(2) == 0 {
		parts[renamed[len(renamed)-1]].names[newSide], in.oneWay = parts[renamed[0]].names[oldSide], true
	}
}

// structOf returns one version of the struct, from the given embedded struct inwards.
func (in inventor) structOf(parts []part, side, home int, embedded []string) reflect.Type {
	var fields []reflect.StructField
	for _, p := range parts {
		f := reflect.StructField{Name: p.names[side], Type: []reflect.Type{p.old, p.now}[side]}
		if p.tagged && side == newSide {
			f.Tag = reflect.StructTag(`heapkit:"was=` + p.names[oldSide] + `"`)
		}
		if f.Name != "" && p.homes[side] == home {
			fields = append(fields, f)
		}
	}
	if slices.ContainsFunc(parts, func(p part) bool { return p.names[side] != "" && p.homes[side] > home }) {
		fields = append(fields, reflect.StructField{Name: embedded[home], Type: in.structOf(parts, side, home+1, embedded), Anonymous: true})
	}
	in.Shuffle(len(fields), func(i, j int) { fields[i], fields[j] = fields[j], fields[i] })
	return reflect.StructOf(fields)
}

func (in inventor) structure(depth int) versions {
	parts, dropped := in.parts(depth)
	deepest := in.IntN(3)
	for i := range parts {
		parts[i].homes = [2]int{in.IntN(deepest + 1), in.IntN(deepest + 1)}
		if slices.Contains(parts[i].names[:], "") { // alone in an embedded struct, it would be reported by that one's name
			parts[i].homes = [2]int{min(parts[i].homes[oldSide], parts[0].homes[oldSide]), parts[i].homes[newSide]}
		}
	}
	embedded := []string{in.name(), in.name()}
	old := in.structOf(parts, oldSide, 0, embedded)
	embedded[in.IntN(2)] = in.name()
	now := in.structOf(parts, newSide, 0, embedded)
	in.changes = append(in.changes, gc.DropFrom(now, dropped...))
	return versions{old, now, func(m *gc.Mutator, v reflect.Value) model {
		models := make([]model, len(parts))
		for i, p := range parts {
			if p.names[oldSide] != "" {
				models[i] = p.fill(m, v.FieldByName(p.names[oldSide]))
			}
			if slices.Contains(p.names[:], "") {
				models[i] = isZero
			}
		}
		return func(m *gc.Mutator, got reflect.Value, back bool) bool {
			for i, p := range parts {
				name := p.names[map[bool]int{true: oldSide, false: newSide}[back]]
				if name != "" && !models[i](m, got.FieldByName(name), back) {
					return false
				}
			}
			return true
		}
	}}
}

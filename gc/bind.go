package gc

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// A binder gives klasses to a Go type and to all the types that it leads to. It needs the
// klass table's lock.
//
// Types can share a name, so the klass of the second gets a number: "model.User#2". A type
// takes over a klass that is there already only if the two agree, and so do all that they
// lead to. Among several, it prefers one that was made from a type of its own package.
type binder struct {
	*klassTable
	described map[reflect.Type]*description
	chosen    map[reflect.Type]*Klass
}

// A pair is a type and a klass that may describe it.
type pair struct {
	t reflect.Type
	k *Klass
}

// pairs are those that a comparison has met, in order.
type pairs []pair

// baseName returns a klass's name without its number.
func baseName(name string) string {
	if i := strings.LastIndexByte(name, '#'); i > 0 {
		if _, err := strconv.ParseUint(name[i+1:], 10, 32); err == nil {
			return name[:i]
		}
	}
	return name
}

// unusedName returns a name for a new klass, and adds it to those that are taken.
func (t *klassTable) unusedName(name string, taken map[string]bool) string {
	for n, base := 2, baseName(name); t.byName[name] != nil || taken[name]; n++ {
		name = fmt.Sprintf("%s#%d", base, n)
	}
	taken[name] = true
	return name
}

func (t *klassTable) klassOfType(of reflect.Type) *Klass {
	if k, ok := t.byType.Load(of); ok {
		return k.(*Klass)
	}
	return nil
}

// targetsOf returns the klasses that a field of holder may be declared to lead to. There is
// at most one, unless the klass has no GoType: then its Target may lack a number.
func (t *klassTable) targetsOf(holder *layout.Klass, f layout.Field) (all []*Klass) {
	exact := t.byName[f.Target]
	if exact == nil {
		return nil
	}
	if holder.GoType != "" || baseName(f.Target) != f.Target {
		return []*Klass{exact}
	}
	unqualified := func(name string) []*Klass {
		return slices.DeleteFunc(slices.Clone(t.byBase[baseName(name)]), func(k *Klass) bool { return k != exact && k.layout.GoType != "" })
	}
	// Two versions of a holder were registered in the same order as those of its target.
	all, versions := unqualified(f.Target), unqualified(holder.Name)
	if i := slices.IndexFunc(versions, func(k *Klass) bool { return k.layout == holder }); i >= 0 && len(versions) == len(all) {
		return all[i : i+1]
	}
	return all
}

func (b *binder) describe(t reflect.Type) (d *description, err error) {
	if d = b.described[t]; d != nil {
		return d, nil
	}
	if d, err = describeType(t); err == nil {
		if b.described == nil {
			b.described = map[reflect.Type]*description{}
		}
		b.described[t] = d
	}
	return d, err
}

// bind returns the klass of t.
func (b *binder) bind(h *Heap, t reflect.Type) (*Klass, error) {
	types, err := b.unbound(t)
	if err != nil {
		return nil, err
	}
	b.chosen = map[reflect.Type]*Klass{}
	for _, t := range types {
		if err := b.choose(t); err != nil {
			return nil, err
		}
	}
	names, taken := map[reflect.Type]string{}, map[string]bool{}
	nameOf := func(t reflect.Type) string {
		if k := cmp.Or(b.klassOfType(t), b.chosen[t]); k != nil {
			return k.Name()
		}
		if names[t] == "" {
			names[t] = b.unusedName(b.described[t].Name, taken)
		}
		return names[t]
	}
	for _, t := range types {
		if b.chosen[t] != nil {
			continue
		}
		k := b.described[t].Klass
		k.Name, k.Fields = nameOf(t), slices.Clone(k.Fields)
		for i, to := range b.described[t].targets {
			if to.Type != nil {
				k.Fields[i].Target = nameOf(to.Type)
			}
		}
		if b.chosen[t], err = h.define(k); err != nil {
			return nil, err
		}
	}
	for _, t := range types {
		b.chosen[t].goType = t
		b.byType.Store(t, b.chosen[t])
	}
	return b.klassOfType(t), nil
}

// unbound describes and lists t and what it leads to, as far as they have no klasses.
func (b *binder) unbound(t reflect.Type) (types []reflect.Type, err error) {
	add := func(t reflect.Type) {
		if t != nil && b.klassOfType(t) == nil && !slices.Contains(types, t) {
			types = append(types, t)
		}
	}
	add(t)
	for i := 0; i < len(types); i++ {
		d, err := b.describe(types[i])
		if err != nil {
			return nil, err
		}
		for _, to := range d.targets {
			add(to.Type)
			add(to.Or)
		}
	}
	return types, nil
}

// choose looks for a klass that t can take over. If there is none, it is an error that
// there is one which may be an earlier version of t.
func (b *binder) choose(t reflect.Type) (conflict error) {
	if b.chosen[t] != nil {
		return nil
	}
	d := b.described[t]
	foreign := func(k *Klass) bool { return k.layout.GoType != d.GoType }
	candidates := slices.Concat(slices.DeleteFunc(slices.Clone(b.byBase[d.Name]), foreign), b.byBase[d.Name])
	for _, k := range candidates {
		if !b.free(pair{t, k}) {
			continue
		}
		var agreed pairs
		err := b.compare(pair{t, k}, &agreed)
		if err == nil {
			for _, p := range agreed {
				if b.klassOfType(p.t) == nil && b.chosen[p.t] == nil && b.free(p) {
					b.chosen[p.t] = p.k
				}
			}
			return nil
		}
		if conflict == nil && (k.layout.GoType == "" || !foreign(k)) {
			conflict = fmt.Errorf("%w: %w; %s", ErrBadType, err, schemaRemedy)
		}
	}
	return conflict
}

// free reports whether a type may take over a klass. A type of another package may have
// come first, and been taken for this one after a move. The two then share the klass.
func (b *binder) free(p pair) bool {
	owner := p.k.goType
	for t, k := range b.chosen {
		if k == p.k && (owner == nil || qualifiedName(t) == k.layout.GoType) {
			owner = t
		}
	}
	return owner == nil || p.k.layout.GoType == qualifiedName(p.t) && p.k.layout.GoType != qualifiedName(owner)
}

// compare names a difference between a type and a klass, or between what they lead to. It
// adds the pairs that it meets to agreed, and takes those that are there to agree.
func (b *binder) compare(p pair, agreed *pairs) error {
	if p.k.goType == p.t || slices.Contains(*agreed, p) {
		return nil
	}
	*agreed = append(*agreed, p)
	d, err := b.describe(p.t)
	if err != nil {
		return err
	}
	if err := sameLayout(p.k.layout, &d.Klass); err != nil {
		return fmt.Errorf("%s differs from the heap's klass of that name: %w", d.Name, err)
	}
	for i, to := range d.targets {
		if to.Type == nil {
			continue
		}
		stored, _ := p.k.layout.Field(d.Fields[i].Name)
		before := len(*agreed)
		for _, k := range b.targetsOf(p.k.layout, stored) {
			*agreed = (*agreed)[:before]
			if err = b.compare(pair{to.Type, k}, agreed); err == nil {
				break
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sameLayout names the first difference between a klass and a Go type's description.
func sameLayout(stored, wanted *layout.Klass) error {
	describe := func(f layout.Field) string { return fmt.Sprintf("%s at offset %d", describeField(f), f.Offset) }
	if stored.IsArray() && len(wanted.Fields) == 1 && isEncoding(stored.Fields) && stored.Fields[0].Name != wanted.Fields[0].Name {
		return fmt.Errorf("it held %s, and now holds %s", stored.Fields[0].Name, wanted.Fields[0].Name)
	}
	for f := range stored.AllFields() {
		if _, ok := wanted.Field(f.Name); !ok {
			return fmt.Errorf("field %q is gone", f.Name)
		}
	}
	for _, f := range wanted.Fields {
		if _, ok := stored.Field(f.Name); !ok {
			return fmt.Errorf("field %q is new", f.Name)
		}
	}
	for _, f := range wanted.Fields {
		was, _ := stored.Field(f.Name)
		if was.Target = baseName(was.Target); was != f {
			return fmt.Errorf("field %q was %s, and is now %s", f.Name, describe(was), describe(f))
		}
	}
	if stored.Size != wanted.Size || stored.Element != wanted.Element {
		return fmt.Errorf("its size was %d, and is now %d", stored.Size+stored.Element, wanted.Size+wanted.Element)
	}
	return nil
}

// isEncoding reports whether an array's fields are those of a standin.Encoded, whose Form
// could not be the name of a Go field.
func isEncoding(fields []layout.Field) bool {
	return len(fields) == 1 && fields[0].Type == layout.Uint8 && strings.ContainsAny(fields[0].Name, " :{")
}

func describeField(f layout.Field) string {
	s := f.Type.String()
	if f.Target != "" {
		s += " to " + f.Target
	}
	if f.Count > 1 {
		s = fmt.Sprintf("%d times %s", f.Count, s)
	}
	return s
}

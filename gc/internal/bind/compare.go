package bind

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// A pair is a type and a klass that may describe it.
type pair struct {
	t reflect.Type
	k *layout.Klass
}

// pairs are those that a comparison has met, in order.
type pairs []pair

// Compare names a difference between a type and a klass, or between what they lead to. It
// returns nil if the klass's objects are values of the type as they lie.
func (b *Binder) Compare(t reflect.Type, k *layout.Klass) error {
	return b.compare(pair{t, k}, new(pairs))
}

// compare adds the pairs that it meets to agreed. A pair that is being compared is assumed
// to match, so that recursive types terminate.
func (b *Binder) compare(p pair, agreed *pairs) error {
	if b.owners[p.k] == p.t || slices.Contains(*agreed, p) {
		return nil
	}
	*agreed = append(*agreed, p)
	d, err := b.Describe(p.t)
	if err != nil {
		return err
	}
	if err = sameLayout(p.k, &d.Klass); err == nil {
		err = b.sameMeaning(p.k, d)
	}
	if err != nil {
		return fmt.Errorf("%s differs from the heap's klass of that name: %w", stored.Declared(d.Name), err)
	}
	for i, to := range d.targets {
		if to.Type == nil {
			continue
		}
		declared, _ := p.k.Field(d.Fields[i].Name)
		before := len(*agreed)
		for _, k := range b.Targets(p.k, declared) {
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

// sameMeaning names a change that leaves the layout as it was, as two fields that have
// exchanged names do, or an array of arrays that has other lengths.
func (b *Binder) sameMeaning(k *layout.Klass, d *Description) error {
	if b.Table.Form(k.ID) == d.Shape.Form(b.Declared) {
		return nil
	}
	was, err := shape.OfKlass(b.Table, k)
	if err != nil {
		return err
	}
	if at, differs := evolve.Difference(was.Shape, d.Shape); differs {
		return fmt.Errorf("%v has changed, though it lies as it did", at)
	}
	return nil
}

// sameLayout names the first difference between a klass and a Go type's description.
func sameLayout(stored, wanted *layout.Klass) error {
	if was, ok := shape.EncodingOf(stored); ok && len(wanted.Fields) == 1 && string(was) != wanted.Fields[0].Name {
		return fmt.Errorf("it held %s, and now holds %s", was, wanted.Fields[0].Name)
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
		was.Target = BaseName(was.Target)
		if was != f {
			return fmt.Errorf("field %q was %s, and is now %s", f.Name, describeField(was), describeField(f))
		}
	}
	if stored.Size != wanted.Size || stored.Element != wanted.Element {
		return fmt.Errorf("its size was %d, and is now %d", stored.Size+stored.Element, wanted.Size+wanted.Element)
	}
	return nil
}

func describeField(f layout.Field) string {
	s := f.Type.String()
	if f.Target != "" {
		s += " to " + f.Target
	}
	if f.Count > 1 {
		s = fmt.Sprintf("%d times %s", f.Count, s)
	}
	return fmt.Sprintf("%s at offset %d", s, f.Offset)
}

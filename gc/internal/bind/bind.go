// Package bind gives Go types their klasses: a new one, or a stored one that describes the
// type exactly. A stored klass that differs is for package convert.
package bind

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/layout"
)

// Config is what a Binder needs of its heap.
type Config struct {
	Table *layout.Table
	Roles Roles
	// Define adds a klass to the table, and tells the Binder of it.
	Define func(layout.Klass) (*layout.Klass, error)
	// Declared is what the program has said of its types, which their forms record.
	Declared shape.Declarations
}

// A Binder knows which Go type each of a heap's klasses stands for. It is not safe for
// concurrent use.
//
// Types can share a name, so the klass of the second gets a number: "model.User#2". A type
// takes over a klass that is there already only if the two agree, and so do all that they
// lead to. Among several, it prefers one that was made from a type of its own package.
type Binder struct {
	Config
	byName map[string]*layout.Klass   // the first of each name
	byBase map[string][]*layout.Klass // those, by their names without a number
	// byType has a type once all that it leads to have klasses too.
	byType    map[reflect.Type]*layout.Klass
	owners    map[*layout.Klass]reflect.Type
	described map[reflect.Type]*Description
	shapes    map[reflect.Type]*shape.Shape
}

// New returns a Binder that has been told of no klass.
func New(c Config) *Binder {
	return &Binder{
		Config: c, byName: map[string]*layout.Klass{}, byBase: map[string][]*layout.Klass{},
		byType: map[reflect.Type]*layout.Klass{}, owners: map[*layout.Klass]reflect.Type{},
		described: map[reflect.Type]*Description{}, shapes: map[reflect.Type]*shape.Shape{},
	}
}

// Add tells the Binder of a klass that has been defined.
func (b *Binder) Add(k *layout.Klass) {
	if b.byName[k.Name] == nil {
		base := BaseName(k.Name)
		b.byName[k.Name], b.byBase[base] = k, append(b.byBase[base], k)
	}
}

// Named returns the first klass of a name, or nil.
func (b *Binder) Named(name string) *layout.Klass { return b.byName[name] }

// Targets returns the klasses that a field of holder may be declared to lead to. There is
// at most one, unless the klass has no GoType: then its Target may lack a number.
func (b *Binder) Targets(holder *layout.Klass, f layout.Field) []*layout.Klass {
	exact := b.byName[f.Target]
	if exact == nil {
		return nil
	}
	if holder.GoType != "" || BaseName(f.Target) != f.Target {
		return []*layout.Klass{exact}
	}
	unqualified := func(name string) []*layout.Klass {
		return slices.DeleteFunc(slices.Clone(b.byBase[BaseName(name)]), func(k *layout.Klass) bool { return k != exact && k.GoType != "" })
	}
	// Two versions of a holder were registered in the same order as those of its target.
	all, versions := unqualified(f.Target), unqualified(holder.Name)
	if i := slices.Index(versions, holder); i >= 0 && len(versions) == len(all) {
		return all[i : i+1]
	}
	return all
}

// Remedy ends the error about a type that is not the stored one.
const Remedy = "to convert a snapshot whose types have changed, open it with Options.Schema"

// Bind returns the klass of t, and gives one to every type that t leads to.
func (b *Binder) Bind(t reflect.Type) (*layout.Klass, error) {
	types, err := b.unbound(t)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", alloc.ErrBadType, err)
	}
	chosen := choices{}
	for _, t := range types {
		if err := b.choose(t, chosen); err != nil {
			return nil, fmt.Errorf("%w: %w; %s", alloc.ErrBadType, err, Remedy)
		}
	}
	if err := b.defineOthers(types, chosen); err != nil {
		return nil, err
	}
	for _, t := range types {
		k := chosen[t]
		b.byType[t], b.owners[k] = k, t
		if k.ID != layout.ByteArray {
			b.Table.SetForm(k.ID, b.described[t].Shape.Form(b.Declared))
		}
	}
	return b.byType[t], nil
}

// choices has the klasses that types are about to be bound to.
type choices map[reflect.Type]*layout.Klass

// unbound describes and lists t and what it leads to, as far as they have no klasses.
func (b *Binder) unbound(t reflect.Type) (types []reflect.Type, err error) {
	add := func(t reflect.Type) {
		if t != nil && b.byType[t] == nil && !slices.Contains(types, t) {
			types = append(types, t)
		}
	}
	add(t)
	for i := 0; i < len(types); i++ {
		d, err := b.Describe(types[i])
		if err != nil {
			return nil, err
		}
		for _, to := range d.targets {
			add(to.Type)
			for _, other := range to.Or {
				add(other)
			}
		}
	}
	return types, nil
}

// choose looks for a klass that t can take over. If there is none, it is an error that
// there is one which may be an earlier version of t.
func (b *Binder) choose(t reflect.Type, chosen choices) (conflict error) {
	if chosen[t] != nil {
		return nil
	}
	d := b.described[t]
	foreign := func(k *layout.Klass) bool { return k.GoType != d.GoType }
	for _, k := range slices.Concat(slices.DeleteFunc(slices.Clone(b.byBase[d.Name]), foreign), b.byBase[d.Name]) {
		if !b.free(pair{t, k}, chosen) {
			continue
		}
		var agreed pairs
		err := b.compare(pair{t, k}, &agreed)
		if err == nil {
			for _, p := range agreed {
				if b.byType[p.t] == nil && chosen[p.t] == nil && b.free(p, chosen) {
					chosen[p.t] = p.k
				}
			}
			return nil
		}
		if conflict == nil && (k.GoType == "" || !foreign(k)) {
			conflict = err
		}
	}
	return conflict
}

// free reports whether a type may take over a klass. A type of another package may have
// come first, and been taken for this one after a move. The two then share the klass.
func (b *Binder) free(p pair, chosen choices) bool {
	madeFrom := func(t reflect.Type) bool { return b.Roles.qualifiedName(t) == p.k.GoType }
	owner := b.owners[p.k]
	for t, k := range chosen {
		if k == p.k && (owner == nil || madeFrom(t)) {
			owner = t
		}
	}
	return owner == nil || madeFrom(p.t) && !madeFrom(owner)
}

// defineOthers defines a klass for each of the types that has found none to take over.
func (b *Binder) defineOthers(types []reflect.Type, chosen choices) (err error) {
	names, taken := map[reflect.Type]string{}, map[string]bool{}
	nameOf := func(t reflect.Type) string {
		if k := cmp.Or(b.byType[t], chosen[t]); k != nil {
			return k.Name
		}
		if names[t] == "" {
			names[t] = b.UnusedName(b.described[t].Name, taken)
		}
		return names[t]
	}
	for _, t := range types {
		if chosen[t] != nil {
			continue
		}
		k := b.described[t].Klass
		k.Name, k.Fields = nameOf(t), slices.Clone(k.Fields)
		for i, to := range b.described[t].targets {
			if to.Type != nil {
				k.Fields[i].Target = nameOf(to.Type)
			}
		}
		if chosen[t], err = b.Define(k); err != nil {
			return err
		}
	}
	return nil
}

package gc

import (
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/layout"
)

// These names are not exported, so that the fields which embed them are not either.
//
//nolint:unused // package core calls their methods through a Mutator
type (
	coreLink    = core.Link
	shrinksLink = core.ShrinksLink[Mutator]
)

// operations implements core.Operations.
type operations struct{ m *Mutator }

// Register cannot fail for a container in the heap, whose holder's registration included its storage.
func (o operations) Register(t reflect.Type) *layout.Klass {
	k, err := o.m.heap.register(t)
	if err != nil {
		o.m.fail(err)
	}
	return k.layout
}

func (o operations) Allocate(k *layout.Klass, length int) Ref {
	if k.IsArray() {
		return o.m.newArray(o.m.heap.klasses.of(k), length)
	}
	return o.m.heap.klasses.of(k).New(o.m)
}

func (o operations) Copy(k *layout.Klass, dst, src unsafe.Pointer, n int) {
	o.m.copyElements(o.m.heap.klasses.of(k), dst, src, n)
}

func (o operations) Clear(k *layout.Klass, dst unsafe.Pointer, n int) {
	o.m.clearElements(o.m.heap.klasses.of(k), dst, n)
}

func (o operations) Fail(err error) { o.m.fail(err) }
func (o operations) End(err error)  { o.m.heap.end(err) }

func (o operations) NoteShrink(work layout.Size, urgent bool) { o.m.heap.noteShrink(work, urgent) }

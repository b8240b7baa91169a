package stale

import (
	"cmp"
	"container/list"
	"maps"
	"slices"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/heapvet/testdata/util"
)

func throughGenericFunctions(m *gc.Mutator) {
	db := model.Open(m)
	either := cmp.Or(db.Index.Get(m, "a"), new(model.Point))
	byName := maps.Collect(db.Index.All(m))
	inserted := slices.Insert([]*int64(nil), 0, db.Nums.At(m, 0))
	copied := map[string]*model.Point{}
	maps.Copy(copied, map[string]*model.Point{"b": db.Index.Get(m, "b")})
	names, numbers := slices.Sorted(maps.Keys(byName)), slices.Concat(db.Nums.Slice(m), db.More.Slice(m))
	m.Safepoint()
	model.Use(names, numbers)
	either.X++      // want "safepoint"
	byName["a"].X++ // want "safepoint"
	*inserted[0]++  // want "safepoint"
	copied["b"].X++ // want "safepoint"
}

func keptInList(m *gc.Mutator) {
	queue := list.New()
	queue.PushBack(model.Head.Get(m))
	m.Safepoint()
	queue.Front().Value.(gc.Ptr[model.Node]).In(m).Key++ // want "safepoint"
}

func drainedList(m *gc.Mutator) {
	queue := list.New()
	for range 3 {
		queue.PushBack(model.Head.Get(m))
		for queue.Len() > 0 {
			queue.Front().Value.(gc.Ptr[model.Node]).In(m).Key++
			queue.Remove(queue.Front())
		}
		m.Safepoint()
	}
}

func drainedStackOfAnotherPackage(m *gc.Mutator) {
	var stack util.Stack[gc.Ptr[model.Node]]
	for range 3 {
		stack.Push(model.Head.Get(m))
		for stack.Len() > 0 {
			if p := stack.Pop(); !p.IsNil() {
				stack.Push(p.In(m).Next.Get())
			}
		}
		m.Safepoint()
	}
}

func pollProtecting(m *gc.Mutator, locals ...*gc.Ptr[model.Node]) {
	handles := make([]gc.Handle[model.Node], len(locals))
	for i, p := range locals {
		handles[i] = gc.NewHandle(m, *p)
	}
	m.Safepoint()
	for i, p := range locals {
		*p = handles[i].Get(m)
	}
}

func protectedLocals(m *gc.Mutator) {
	a, b := model.Nodes.New(m), model.Nodes.New(m)
	forgotten := model.Nodes.New(m)
	pollProtecting(m, &a, &b)
	a.In(m).Next.Set(m, b)
	forgotten.In(m).Key++ // want "safepoint"
}

func anyMatches(m *gc.Mutator, test func(int64) bool) bool {
	return slices.ContainsFunc(model.Open(m).Nums.Slice(m), test) // want "safepoint"
}

func callbackOfTheStandardLibrary(m *gc.Mutator) {
	anyMatches(m, func(n int64) bool { return n > 0 })
	anyMatches(m, func(n int64) bool { m.Safepoint(); return n > 0 })
}

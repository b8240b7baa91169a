package heapgraph_test

// Package walker's tests compare this package with a model. These cover what walker does not use.

import (
	"iter"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
)

func graphOf(b *heaptest.Builder, objects []layout.Ref) *heapgraph.Graph {
	starts := new(heapgraph.Starts)
	for _, r := range objects {
		starts.Add(r)
	}
	return heapgraph.New(b.Memory, b.Klasses, starts, slices.Values(objects))
}

func TestContainingAcrossPages(t *testing.T) {
	b, rng := heaptest.New(t), rand.New(rand.NewPCG(1, 2))
	b.Filler(3 << 20)
	var objects []layout.Ref
	for range 200 {
		objects = append(objects, b.Array(b.Klasses.Klass(layout.ByteArray), rng.Uint32N(1<<rng.IntN(23))))
		b.Filler(8 << rng.IntN(12))
	}
	g := graphOf(b, objects)
	for _, r := range objects {
		span := b.Heap.Object(r).Span()
		for a, want := range map[layout.Addr]layout.Ref{
			span.Start - 1: layout.Nil, span.Start: r, span.Start.Add(layout.Size(rng.Int64N(int64(span.Size())))): r, span.End - 1: r, span.End: layout.Nil,
		} {
			if got := g.Containing(a); got != want {
				t.Fatalf("%v is in %v, want %v", a, got, want)
			}
		}
	}
}

func TestLaterRoundsHaveNoShare(t *testing.T) {
	b := heaptest.New(t)
	list := b.ArrayOf("list", layout.Reference)
	shared, own := b.Bytes("shared"), b.Bytes("own")
	first, second := b.Array(list, 1, shared), b.Array(list, 2, shared, own)
	g := graphOf(b, []layout.Ref{shared, own, first, second})
	rounds := []iter.Seq[layout.Ref]{slices.Values([]layout.Ref{first}), slices.Values([]layout.Ref{second, shared})}
	tree := g.Dominators(heapgraph.Rules{Roots: rounds, Holds: g.Holds, Size: g.Size})
	for child, parent := range map[layout.Ref]layout.Ref{shared: first, own: second, first: layout.Nil, second: layout.Nil} {
		if got := tree.Refs[tree.Parents[tree.Node(child)]]; got != parent {
			t.Errorf("%v is under %v, want %v", child, got, parent)
		}
	}
}

func TestEdgesAndAllLeaveNothingOut(t *testing.T) {
	b := heaptest.New(t)
	weakly, inside := b.Bytes("weakly"), b.Bytes("pointed into")
	holder := b.Object(b.Struct("Holder", layout.Field{Name: "w", Type: layout.Weak}, layout.Field{Name: "a", Type: layout.Ambiguous}), weakly, inside+1)
	g := graphOf(b, []layout.Ref{weakly, inside, holder})
	var targets, unreachable []layout.Ref
	g.Edges(holder, func(_ layout.Addr, to layout.Ref) { targets = append(targets, to) })
	for r, n := range g.Dominators(heapgraph.Rules{Roots: []iter.Seq[layout.Ref]{slices.Values([]layout.Ref{holder})}, Holds: g.Holds, Size: g.Size}).All {
		if n == heapgraph.Top {
			unreachable = append(unreachable, r)
		}
	}
	if !slices.Equal(targets, []layout.Ref{weakly, inside}) || !slices.Equal(unreachable, []layout.Ref{weakly}) {
		t.Errorf("the edges lead to %v, and %v is unreachable", targets, unreachable)
	}
}

func TestLargeTablesOnHugePages(t *testing.T) {
	if testing.Short() {
		t.Skip("builds a large heap")
	}
	b := heaptest.New(t)
	node := b.Struct("Node", layout.Field{Name: "next", Type: layout.Reference})
	objects := []layout.Ref{b.Object(node)}
	for range 1 << 20 {
		objects = append(objects, b.Object(node, objects[len(objects)-1]))
	}
	g := graphOf(b, objects)
	g.HugePages = true
	tree := g.Dominators(heapgraph.Rules{Roots: []iter.Seq[layout.Ref]{slices.Values(objects[len(objects)-1:])}, Holds: g.Holds, Size: g.Size})
	if got, want := tree.Retained[heapgraph.Top+1], node.Size*layout.Size(len(objects)); got != want {
		t.Errorf("the list retains %d bytes, want %d", got, want)
	}
}

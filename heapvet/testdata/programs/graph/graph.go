// Package graph builds and searches graphs.
package graph

import (
	"bufio"
	"bytes"
	"container/heap"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

type vertex struct {
	edges container.Vec[gc.Field[vertex]]
	dist  int64
}

type entry struct {
	dist int64
	to   gc.Field[vertex]
}

type graph struct {
	vertices container.Vec[gc.Field[vertex]]
	pending  container.Vec[entry]
	weights  container.Vec[float64]
	trie     container.Vec[trieNode]
}

type trieNode struct {
	next [26]int32
	end  bool
}

func (g *graph) addWord(m *gc.Mutator, word string) {
	n := g.trie.At(m, 0)
	for _, c := range word {
		if n.next[c-'a'] == 0 {
			g.trie.Push(m)
			n.next[c-'a'] = int32(g.trie.Len() - 1) // want "container"
		}
		n = g.trie.At(m, int(n.next[c-'a']))
	}
	n.end = true
}

func (g *graph) addWordByIndex(m *gc.Mutator, word string) {
	at := 0
	for _, c := range word {
		n := g.trie.At(m, at)
		if n.next[c-'a'] == 0 {
			n.next[c-'a'] = int32(g.trie.Len())
			g.trie.Push(m)
		}
		at = int(g.trie.At(m, at).next[c-'a'])
	}
}

func connect(m *gc.Mutator, a, b gc.Ptr[vertex]) {
	there, back := a.In(m).edges.Push(m), b.In(m).edges.Push(m)
	there.Set(m, b)
	back.Set(m, a)
}

type item struct {
	v    gc.Ptr[vertex]
	dist int64
}

type queue []item

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].dist < q[j].dist }
func (q queue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(x any)        { *q = append(*q, x.(item)) }
func (q *queue) Pop() any          { x := (*q)[len(*q)-1]; *q = (*q)[:len(*q)-1]; return x }

func Shortest(m *gc.Mutator, root *gc.Root[graph]) {
	for i := range root.Get(m).In(m).vertices.Len() {
		q := &queue{{root.Get(m).In(m).vertices.At(m, i).Get(), 0}}
		for heap.Init(q); q.Len() > 0; {
			for _, e := range heap.Pop(q).(item).v.In(m).edges.All(m) {
				heap.Push(q, item{e.Get(), 1})
			}
		}
		m.Safepoint()
	}
}

func ShortestPolling(m *gc.Mutator, from gc.Ptr[vertex]) {
	q := &queue{}
	for heap.Push(q, item{from, 0}); q.Len() > 0; m.Safepoint() {
		v := heap.Pop(q).(item).v.In(m) // want "safepoint"
		heap.Push(q, item{v.edges.At(m, 0).Get(), 1})
	}
}

func Load(m *gc.Mutator, t *gc.Type[vertex], r io.Reader) {
	byName := map[string]gc.Ptr[vertex]{}
	get := func(name string) gc.Ptr[vertex] {
		p, ok := byName[name]
		if !ok {
			p = t.New(m)
			byName[name] = p
		}
		return p
	}
	for lines := bufio.NewScanner(r); lines.Scan(); m.Safepoint() { // want "Scan waits"
		a, b, _ := strings.Cut(lines.Text(), " ")
		connect(m, get(a), get(b)) // want "safepoint"
	}
}

type builder struct {
	m    *gc.Mutator
	t    *gc.Type[vertex]
	open []gc.Ptr[vertex]
	last gc.Ptr[vertex]
}

func (b *builder) begin() { b.open = append(b.open, b.t.New(b.m)) }
func (b *builder) end()   { b.last, b.open = b.open[len(b.open)-1], b.open[:len(b.open)-1] }

func Build(h *gc.Heap, t *gc.Type[vertex], texts []string) (roots []*gc.Root[vertex]) {
	b := &builder{t: t}
	for _, text := range texts {
		h.Do(func(m *gc.Mutator) error {
			b.m = m
			b.begin()
			for range text {
				b.begin()
				b.end()
			}
			b.end()
			roots = append(roots, gc.NewRoot(m, b.last))
			return nil
		})
	}
	return roots
}

func Hashes(m *gc.Mutator, root *gc.Root[graph]) int {
	seen := map[layout.Hash]bool{}
	for i := range root.Get(m).In(m).vertices.Len() {
		seen[m.Hash(root.Get(m).In(m).vertices.At(m, i).Get().Ref())] = true
		m.Safepoint()
	}
	return len(seen)
}

func Visited(m *gc.Mutator, root *gc.Root[graph]) {
	seen := map[gc.Ptr[vertex]]struct{}{root.Get(m).In(m).vertices.At(m, 0).Get(): {}}
	m.Safepoint()
	for _, p := range slices.Collect(maps.Keys(seen)) {
		p.In(m).dist = 0 // want "safepoint"
	}
}

func Scale(m *gc.Mutator, root *gc.Root[graph]) {
	for part := range slices.Chunk(root.Get(m).In(m).weights.Slice(m), 100) { // want "safepoint"
		clear(part)
		m.Safepoint()
	}
	for i, w := range root.Get(m).In(m).weights.Slice(m) { // want "safepoint"
		if fmt.Println(w); i%10 == 0 {
			m.Safepoint()
		}
	}
	for i := range root.Get(m).In(m).weights.Slice(m) {
		*root.Get(m).In(m).weights.At(m, i) *= 2
		m.Safepoint()
	}
}

func Pull(m *gc.Mutator, root *gc.Root[graph]) {
	next, stop := iter.Pull2(root.Get(m).In(m).weights.All(m))
	defer stop()
	next()
	m.Safepoint()
	next() // want "safepoint"
}

func PullOnce(m *gc.Mutator, root *gc.Root[graph]) {
	next, stop := iter.Pull2(root.Get(m).In(m).weights.All(m))
	defer stop()
	next()
	m.Safepoint()
}

type byDist struct {
	m *gc.Mutator
	s []entry
}

func (b byDist) Len() int           { return len(b.s) }
func (b byDist) Less(i, j int) bool { return b.s[i].dist < b.s[j].dist }

func (b byDist) Swap(i, j int) {
	x, y := &b.s[i], &b.s[j]
	p, q := x.to.Get(), y.to.Get()
	x.to.Set(b.m, q)
	y.to.Set(b.m, p)
	x.dist, y.dist = y.dist, x.dist
}

func Sort(m *gc.Mutator, g *graph) {
	sort.Sort(byDist{m, g.pending.Slice(m)})
	s := g.pending.Slice(m)
	for i := 1; i < len(s); i++ {
		s[i-1] = s[i] // want "barrier"
	}
}

func Pinned(m *gc.Mutator, w io.Writer, n int) {
	var pins []*gc.Pin
	var buffers [][]byte
	for range n {
		p := gc.NewBytes(m, 10)
		pins, buffers = append(pins, m.Pin(p.Ref())), append(buffers, p.In(m).Slice())
		m.Safepoint()
	}
	m.Blocking(func() { w.Write(bytes.Join(buffers, nil)) })
	for _, pin := range pins {
		pin.Release()
	}
}

func Scopes(m *gc.Mutator, t *gc.Type[vertex]) {
	scope := m.OpenScope()
	h := gc.NewHandle(m, t.New(m))
	p := h.Get(m)
	scope.Close()
	p.In(m).dist++
}

package analysis_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/analysis/dialects"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func ref(name string) layout.Field { return layout.Field{Name: name, Type: layout.Reference} }

func analyse(t *testing.T, b *heaptest.Builder) *analysis.Heap {
	t.Helper()
	if err := walker.Verify(b.Heap); err != nil {
		t.Fatal(err)
	}
	h, err := analysis.New(b.Heap, dialects.Of(b.Heap, hprof.Sizes{}))
	if err != nil {
		t.Fatal(err)
	}
	return h
}

// scene builds heaps out of lists and items of 1,000 bytes.
type scene struct {
	*heaptest.Builder
	lists *layout.Klass
}

func (s scene) item() layout.Ref { return s.Bytes(strings.Repeat("x", 984)) }

func (s scene) items(n int) (items []layout.Ref) {
	for range n {
		items = append(items, s.item())
	}
	return items
}

func (s scene) list(items ...layout.Ref) layout.Ref {
	return s.Array(s.lists, uint32(len(items)), items...)
}

func (s scene) root(kind walker.RootKind, r layout.Ref) {
	s.Roots = append(s.Roots, walker.Root{Kind: kind, Ref: r})
}

func TestHolders(t *testing.T) {
	for want, build := range map[string]func(s scene){
		"app.cache 60; app.log 30": func(s scene) {
			s.Root("app", s.Object(s.Struct("App", ref("log"), ref("cache"), ref("name")), s.list(s.items(30)...), s.list(s.items(60)...), s.Bytes("")))
		},
		"byID and byName 50": func(s scene) {
			items := s.items(50)
			s.Root("byID", s.list(items...))
			s.Root("byName", s.list(items...))
		},
		"all and orders 50; app.log and app.recent 30": func(s scene) {
			orders, log := s.list(s.items(50)...), s.list(s.items(30)...)
			s.Root("all", orders)
			s.Root("orders", orders)
			s.Root("app", s.Object(s.Struct("App", ref("log"), ref("recent")), log, log))
		},
		"all 98; all and recent 2": func(s scene) {
			items := s.items(100)
			s.Root("all", s.list(items...))
			s.Root("recent", s.list(items[:2]...))
		},
		"shared byte[] objects, held by a, b, c and d, at least 400; a and 4 more like it 8": func(s scene) {
			items := s.items(400)
			for _, name := range []string{"a", "b", "c", "d", "e"} {
				s.Root(name, s.list(items...))
			}
		},
		"cache 50": func(s scene) { // the handles have no share
			items := s.items(50)
			for _, item := range items {
				s.root(walker.RootHandle, item)
			}
			s.Root("cache", s.list(items...))
		},
		"session-0 and 199 more like it 200": func(s scene) {
			for i := range 200 {
				s.Root(fmt.Sprint("session-", i), s.item())
			}
		},
		"shard-2 100": func(s scene) {
			s.Root("shard-1", s.list())
			s.Root("shard-2", s.list(s.items(100)...))
		},
		"a and 7 more like it 80": func(s scene) {
			tenant := s.Struct("Tenant", ref("self"), ref("rows"))
			for _, name := range "abcdefgh" {
				r := s.Object(tenant)
				s.Link(r, r, s.list(s.items(10)...))
				s.Root(string(name), r)
			}
		},
		"200 global roots to byte[] 200; the finalizer queue 30": func(s scene) {
			for _, item := range s.items(200) {
				s.root(walker.RootGlobal, item)
			}
			s.root(walker.RootFinalizer, s.list(s.items(30)...))
		},
		"Server.sessions 100": func(s scene) {
			server := s.Object(s.Struct("Server", ref("sessions")), s.list(s.items(100)...))
			s.Root("a", s.list(server))
			s.Root("b", s.list(server))
		},
		"beans (Service.history) 100": func(s scene) {
			s.Root("beans", s.list(s.Object(s.Struct("Service", ref("history")), s.list(s.items(100)...))))
		},
		"app.queue 100": func(s scene) {
			queue := s.list(s.items(100)...)
			s.Root("app", s.Object(s.Struct("App", ref("queue")), queue))
			s.Root("worker", s.list(queue))
		},
		"70 allocations of byte[] 70": func(s scene) {
			s.Manual = true
			s.items(70)
		},
	} {
		b := heaptest.New(t)
		build(scene{b, b.ArrayOf("list", layout.Reference)})
		suspects, _ := analyse(t, b).Suspects(analysis.SuspectShare)
		var got []string
		for _, s := range suspects {
			got = append(got, fmt.Sprint(s.Holder, " ", s.Bytes/1000))
		}
		if strings.Join(got, "; ") != want {
			t.Errorf("got  %s\nwant %s", strings.Join(got, "; "), want)
		}
	}
}

// In a random graph, every reachable byte counts once, and each suspect's bytes are ones
// that would be freed if the roots that it names let go.
func TestSuspectsAreFreedWithTheirHolders(t *testing.T) {
	names := []string{"ash", "birch", "cedar"}
	for seed := range uint64(200) {
		rng, b := rand.New(rand.NewPCG(seed, 1)), heaptest.New(t)
		s := scene{b, b.ArrayOf("list", layout.Reference)}
		var objects []layout.Ref
		for range 3 + rng.IntN(40) {
			objects = append(objects, s.list(make([]layout.Ref, rng.IntN(4))...))
		}
		for _, r := range objects {
			targets := make([]layout.Ref, b.Heap.Object(r).Length)
			for i := range targets {
				targets[i] = objects[rng.IntN(len(objects))]
			}
			b.Link(r, targets...)
		}
		for _, name := range names { // each in an object that nothing else refers to
			b.Root(name, s.list(objects[rng.IntN(len(objects))], objects[rng.IntN(len(objects))], s.item()))
		}
		reachable := func(roots []walker.Root) layout.Size {
			h := *b.Heap
			h.Roots = roots
			g, err := walker.NewGraph(&h)
			if err != nil {
				t.Fatal(err)
			}
			return g.Dominators().Retained(walker.Top)
		}
		a := analyse(t, b)
		suspects, totals := a.Suspects(0)
		var sum layout.Size
		for _, suspect := range suspects {
			sum += suspect.Bytes
		}
		if all := reachable(b.Roots); sum != all || totals.Retained().Bytes != all || totals != a.Totals(nil) {
			t.Fatalf("seed %d: the suspects have %d bytes of %d, and the totals are %v", seed, sum, all, totals)
		}
		suspects, _ = a.Suspects(0.2) // which no one object reaches
		for _, suspect := range suspects {
			others := slices.DeleteFunc(slices.Clone(b.Roots), func(r walker.Root) bool { return strings.Contains(suspect.Holder, r.Name) })
			if freed := sum - reachable(others); suspect.Bytes > freed {
				t.Errorf("seed %d: %s has %d bytes, but frees %d", seed, suspect.Holder, suspect.Bytes, freed)
			}
		}
	}
}

func TestHopsFoldRepeats(t *testing.T) {
	b := heaptest.New(t)
	node, cell, tree := b.Struct("Node", ref("cell")), b.Struct("Cell", ref("node")), b.Struct("Tree", ref("left"), ref("right"))
	end := b.Bytes("")
	r := end
	for i := range 9 {
		children := []layout.Ref{layout.Nil, layout.Nil}
		children[i%2] = r
		r = b.Object(tree, children...)
	}
	for range 50 {
		r = b.Object(node, b.Object(cell, r))
	}
	b.Root("head", r)
	h := analyse(t, b)
	path, _ := h.PathTo(end)
	const want = `[named root "head" .cell.node, 49 times .cell .node (.left|.right), 8 times .left]`
	if got := fmt.Sprint(h.Hops(path)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

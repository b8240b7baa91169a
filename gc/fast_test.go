package gc_test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

// The machine code of a function that uses the fast paths may call only slow paths.
func TestFastPathsInline(t *testing.T) {
	if _, err := exec.LookPath("go"); err != nil || testing.Short() {
		t.Skip("needs the go command")
	}
	build := exec.Command("go", "build", "-gcflags=-S", "-o", filepath.Join(t.TempDir(), "inline"), "./testdata/inline")
	listing, err := build.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, listing)
	}
	hot := regexp.MustCompile(`(?s)\nmain\.hot STEXT.*?\n\S`).Find(listing)
	calls := regexp.MustCompile(`CALL\s+\S*heapkit/gc\.(.*)\(SB\)`).FindAllSubmatch(hot, -1)
	if len(calls) == 0 {
		t.Fatalf("no call of a slow path in:\n%s", hot)
	}
	slow := []string{"(*Mutator).safepoint", "(*Mutator).allocate", "allocateSlow", "checkPtr", "storeSlow", "(*Mutator).newArray", "refuseRoot"}
	for _, call := range calls {
		if !slices.Contains(slow, string(call[1])) {
			t.Errorf("%s is not inlined", call[1])
		}
	}
}

func TestNothingAllocatesOnGosHeap(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 64 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		var keys int64
		allocations := testing.AllocsPerRun(1000, func() {
			_ = heap.Do(func(m *gc.Mutator) error {
				p := gc.NewHandle(m, nodes.New(m)).Get(m)
				p.In(m).Key = 1
				p.In(m).Left.Set(m, p)
				keys += p.In(m).Left.Get().In(m).Key
				return m.Reserve(64)
			})
		})
		if allocations != 0 || keys != 1001 {
			t.Errorf("%v allocations for each of %d calls", allocations, keys)
		}
	})
}

package workload

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

// Separate Go and Java programs agree on these.
var results = map[int]map[string]uint64{
	10: {"trees": 70590, "churn": 1248422, "graph": 429095},
	16: {"trees": 8711918, "churn": 80287433, "graph": 1706884378},
}

func run(t testing.TB, o gc.Options, mutators int, name string, args ...string) (uint64, error) {
	w, err := Parse(name, args)
	if err != nil {
		t.Fatal(err)
	}
	heap, err := gc.New(o)
	if err != nil {
		t.Fatal(err)
	}
	defer heap.Close()
	result, err := w.Run(heap, name, mutators)
	if err := heap.Verify(); err != nil {
		t.Error(err)
	}
	return result, err
}

func TestResults(t *testing.T) {
	for _, c := range gc.Collectors() {
		for _, size := range []struct{ n, mutators int }{{10, 1}, {10, 3}, {16, 1}} {
			if size.n > 10 && testing.Short() {
				continue
			}
			for name, want := range results[size.n] {
				t.Run(fmt.Sprintf("%v/%s-%d/%d", c, name, size.n, size.mutators), func(t *testing.T) {
					t.Parallel()
					o := gc.Options{Collector: c, MaxSize: 48 << 20, Verify: true}
					if size.n == 10 {
						o.MaxSize = 4 << 20 // so that these collect too
					}
					got, err := run(t, o, size.mutators, name, strconv.Itoa(size.n))
					if want *= uint64(size.mutators); got != want || err != nil {
						t.Errorf("got %d, %v; want %d", got, err, want)
					}
				})
			}
		}
	}
}

func TestIndexAgreesWithAGoMap(t *testing.T) {
	dir := t.TempDir()
	odd := filepath.Join(dir, "odd")
	if err := os.WriteFile(odd, []byte("é é\x00a_1\r\na_1 once [@`{ \xff\xff"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(odd, odd+".link"); err != nil && runtime.GOOS != "windows" { // where it needs a privilege
		t.Fatal(err)
	}
	paths := []string{"../../../gc", "../../../layout/mark.go", dir}
	counts, word := map[string]uint64{}, regexp.MustCompile(`[\w\x{80}-\x{10ffff}]+`)
	for _, path := range paths {
		err := filepath.WalkDir(path, func(path string, e fs.DirEntry, err error) error {
			if err != nil || !e.Type().IsRegular() {
				return err
			}
			content, err := os.ReadFile(path)
			for _, w := range word.FindAll(content, -1) {
				counts[string(w)]++
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	var want uint64
	for w, n := range counts {
		if n > 1 {
			want += n * uint64(len(w))
		}
	}
	for _, c := range gc.Collectors() {
		got, err := run(t, gc.Options{Collector: c, MaxSize: 24 << 20, Verify: true}, 3, "index", paths...)
		if got != 3*want || err != nil {
			t.Errorf("%v: got %d, %v; want %d", c, got, err, 3*want)
		}
	}
}

func TestFailures(t *testing.T) {
	for _, name := range []string{"trees", "churn", "graph"} {
		if _, err := run(t, gc.Options{MaxSize: 1 << 20}, 1, name, "16"); !errors.Is(err, gc.ErrOutOfMemory) {
			t.Errorf("%s in a small heap: %v", name, err)
		}
	}
	if _, err := run(t, gc.Options{}, 1, "index", filepath.Join(t.TempDir(), "missing")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing path: %v", err)
	}
	for _, bad := range [][]string{{"trees"}, {"trees", "x"}, {"churn", "0"}, {"graph", "40"}, {"trees", "1", "2"}, {"index"}, {"forest", "1"}} {
		if _, err := Parse(bad[0], bad[1:]); !errors.Is(err, ErrUsage) {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

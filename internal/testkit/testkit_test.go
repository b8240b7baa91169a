package testkit

import (
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"testing/fstest"
)

// recorder notes how SharedFile ends a test, without ending the real one.
type recorder struct {
	testing.TB
	outcome string
}

func (r *recorder) Fatal(...any)         { r.outcome = "failed"; runtime.Goexit() }
func (r *recorder) Skipf(string, ...any) { r.outcome = "skipped"; runtime.Goexit() }

func wantOutcome(t *testing.T, name, want string) {
	t.Helper()
	r := &recorder{TB: t}
	var call sync.WaitGroup
	call.Go(func() { r.outcome = SharedFile(r, name) })
	call.Wait()
	if r.outcome != want {
		t.Errorf("%s: got %q, want %q", name, r.outcome, want)
	}
}

func TestSharedFile(t *testing.T) {
	ok := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	root, err := moduleRoot()
	ok(err)
	goMod, err := os.ReadFile(filepath.Join(root, "go.mod"))
	ok(err)
	dir := t.TempDir()
	ok(os.CopyFS(dir, fstest.MapFS{
		"repo/go.mod":       {Data: goMod},
		"repo/a/b/c/c.go":   {},
		"repo/bench/go.mod": {Data: []byte("module github.com/heapkit/heapkit/cmd/bench\n")},
	}))

	t.Chdir(filepath.Join(dir, "repo"))
	wantOutcome(t, "traces/one", "skipped")

	Symlink(t, "data", filepath.Join(dir, "shared"))
	wantOutcome(t, "traces/one", "failed") // the link leads nowhere yet

	ok(os.CopyFS(dir, fstest.MapFS{"data/traces/one": {}}))
	for _, from := range []string{"repo", "repo/a/b/c", "repo/bench"} {
		t.Chdir(filepath.Join(dir, from))
		wantOutcome(t, "traces/one", filepath.Join(dir, "shared/traces/one"))
		wantOutcome(t, "traces/two", "failed")
	}

	t.Chdir(dir)
	wantOutcome(t, "traces/one", "failed") // outside the module
}

package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/snapshot"
)

func write(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

// expect searches, and checks the lines found and whether the index was built or opened.
func expect(t *testing.T, s searcher, dir, query, how, want string) {
	t.Helper()
	var out, logged strings.Builder
	s.log = log.New(&logged, "", 0)
	if err := s.search(&out, dir, query); err != nil || out.String() != want || !strings.HasPrefix(logged.String(), how) {
		t.Errorf("%q: error %v after:\n%s%swant it %s, and:\n%s", query, err, &logged, &out, how, want)
	}
}

func TestRestartsUntilAFileChanges(t *testing.T) {
	for _, collector := range gc.Collectors() {
		t.Run(collector.String(), func(t *testing.T) {
			t.Chdir(t.TempDir())
			write(t, "a", "Mark and sweep, and sweep\nsweep\n")
			write(t, "b", "\nsweep the Café, then mark")
			write(t, "binary", "mark sweep\x00")
			s := searcher{path: "index.heap", options: gc.Options{MaxSize: 1 << 20, Collector: collector, Debug: true}}
			expect(t, s, ".", "sweep MARK", "built", "a:1\nb:2\n")
			expect(t, s, ".", "sweep", "opened", "a:1\na:2\nb:2\n")
			expect(t, s, ".", "sweep nothing", "opened", "")
			expect(t, s, ".", "?", "opened", "")

			s.trust, s.options.Debug = true, false
			expect(t, s, ".", "café", "opened", "b:2\n")
			write(t, "a", "café")
			expect(t, s, ".", "café", "built", "a:1\nb:2\n")
			write(t, "c", "café")
			expect(t, s, ".", "café", "built", "a:1\nb:2\nc:1\n")
		})
	}
}

func TestAgreesWithAScanOfRealFiles(t *testing.T) {
	const dir = "../../gc"
	s := searcher{path: filepath.Join(t.TempDir(), "index.heap"), options: gc.Options{MaxSize: 32 << 20}}
	sources, err := s.list(dir)
	if err != nil {
		t.Fatal(err)
	}
	var want strings.Builder
	word := regexp.MustCompile(`\bsafepoint\b`)
	for _, source := range sources {
		content, err := os.ReadFile(source.path)
		if err != nil {
			t.Fatal(err)
		}
		for i, line := range bytes.Split(bytes.ToLower(content), []byte("\n")) {
			if word.Match(line) && !bytes.ContainsRune(content, 0) {
				fmt.Fprintf(&want, "%s:%d\n", source.path, i+1)
			}
		}
	}
	if want.Len() == 0 {
		t.Fatal("nothing to find")
	}
	expect(t, s, dir, "safepoint", "built", want.String())
	expect(t, s, dir, "safepoint", "opened", want.String())
}

func TestOverwritesOnlyAnIndex(t *testing.T) {
	t.Chdir(t.TempDir())
	options := gc.Options{MaxSize: 1 << 20}
	write(t, "notes", strings.Repeat("not a snapshot\n", 20))
	heap, err := gc.New(options)
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(heap.Save("other.heap"), heap.Close()); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]error{"notes": snapshot.ErrNotSnapshot, "other.heap": errNoIndex} {
		if err := (searcher{path: path, options: options}).search(io.Discard, ".", "word"); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", path, err, want)
		}
	}
}

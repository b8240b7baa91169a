// Search prints the lines under a directory that have all the given words. It saves
// its index as a heap snapshot, and starts from that for as long as no file changes.
//
//	go run ./examples/search -index /tmp/net.heap "$(go env GOROOT)/src/net" idle timeout
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/heapkit/heapkit/gc"
)

type searcher struct {
	path    string // of the snapshot
	trust   bool
	options gc.Options
	log     *log.Logger
}

func main() {
	s := searcher{options: gc.Options{MaxSize: 8 << 30}, log: log.New(os.Stderr, "", 0)}
	flag.StringVar(&s.path, "index", "search.heap", "the snapshot `file`")
	flag.BoolVar(&s.trust, "trust", false, "map the snapshot without checking it")
	flag.Parse()
	if flag.NArg() < 2 {
		s.log.Fatal("usage: search [-index FILE] [-trust] DIRECTORY WORD...")
	}
	if err := s.search(os.Stdout, flag.Arg(0), strings.Join(flag.Args()[1:], " ")); err != nil {
		s.log.Fatal(err)
	}
}

func (s searcher) search(out io.Writer, dir, query string) error {
	sources, err := s.list(dir)
	if err != nil {
		return err
	}
	start, how := time.Now(), "opened"
	heap, err := s.open(sources)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, errStale) {
		how = "built"
		heap, err = s.rebuild(sources)
	}
	if err != nil {
		return err
	}
	defer heap.Close()
	s.log.Printf("%s the index of %d files in %v", how, len(sources), time.Since(start).Round(time.Microsecond))

	var found []string
	if err := withIndex(heap, func(m *gc.Mutator, ix *index) { found = ix.find(m, query) }); err != nil {
		return err
	}
	for _, line := range found {
		if _, err := fmt.Fprintln(out, line); err != nil {
			return err
		}
	}
	return nil
}

var (
	errStale   = errors.New("the files have changed")
	errNoIndex = errors.New("not a search index")
)

// open returns the saved heap, if its index is up to date.
func (s searcher) open(sources []source) (*gc.Heap, error) {
	open := gc.Open
	if s.trust {
		open = gc.OpenTrusted
	}
	heap, err := open(s.path, s.options)
	if err != nil {
		return nil, err
	}
	var current bool
	err = withIndex(heap, func(m *gc.Mutator, ix *index) { current = ix.covers(m, sources) })
	if err == nil && !current {
		err = errStale
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", s.path, err), heap.Close())
	}
	return heap, nil
}

func (s searcher) rebuild(sources []source) (*gc.Heap, error) {
	heap, err := gc.New(s.options)
	if err != nil {
		return nil, err
	}
	if err = build(heap, sources); err == nil {
		err = heap.Save(s.path)
	}
	if err != nil {
		return nil, errors.Join(err, heap.Close())
	}
	return heap, nil
}

// source is a file on disk.
type source struct {
	path string
	stamp
}

// list returns the regular files under dir, in order, but for the snapshot itself.
func (s searcher) list(dir string) (sources []source, err error) {
	saved, _ := os.Stat(s.path) // nil if there is none yet
	// The separator has a link to a directory followed.
	err = filepath.WalkDir(dir+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		info, err := os.Lstat(path) // on Windows, a directory's entry may be out of date
		if err == nil && !os.SameFile(info, saved) {
			sources = append(sources, source{path, stamp{info.Size(), info.ModTime().UnixNano()}})
		}
		return err
	})
	return sources, err
}

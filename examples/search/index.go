package main

import (
	"cmp"
	"fmt"
	"iter"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// rootName is how the index is found again in a snapshot.
const rootName = "search index"

// index and all that it holds live in the heap.
type index struct {
	files container.Vec[file]
	words container.Map[string, container.Vec[place]] // each in order, with no repeats
}

type file struct {
	path container.String
	stamp
}

// stamp tells whether a file has changed.
type stamp struct{ size, modified int64 }

// place is a line of a file.
type place struct{ file, line uint32 }

func (p place) compare(q place) int {
	return cmp.Or(cmp.Compare(p.file, q.file), cmp.Compare(p.line, q.line))
}

// words yields the runs of letters, digits and underscores, in lower case.
func words(text string) iter.Seq[string] {
	return strings.FieldsFuncSeq(strings.ToLower(text), func(r rune) bool {
		return r != '_' && !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
}

// build indexes the files in a new heap.
func build(heap *gc.Heap, sources []source) error {
	indexes, err := gc.Register[index](heap)
	if err != nil {
		return err
	}
	return heap.Do(func(m *gc.Mutator) error {
		root, err := gc.NamedRoot[index](m, rootName)
		if err != nil {
			return err
		}
		root.Set(m, indexes.New(m))
		for _, s := range sources {
			var content []byte
			if m.Blocking(func() { content, err = os.ReadFile(s.path) }); err != nil {
				return err
			}
			add(m, root, s, string(content))
		}
		return nil
	})
}

// add passes a safepoint at each line, so it takes the root, and not an *index.
func add(m *gc.Mutator, root *gc.Root[index], s source, content string) {
	files := &root.Get(m).In(m).files
	at := place{file: uint32(files.Len())}
	f := files.Push(m)
	f.path.Set(m, s.path)
	f.stamp = s.stamp
	if strings.ContainsRune(content, 0) {
		return // it is not text
	}
	for line := range strings.Lines(content) {
		m.Safepoint()
		ix := root.Get(m).In(m)
		at.line++
		for word := range words(line) {
			places := ix.words.Put(m, word)
			if n := places.Len(); n == 0 || *places.At(m, n-1) != at {
				*places.Push(m) = at
			}
		}
	}
}

// withIndex calls f with the heap's index.
func withIndex(heap *gc.Heap, f func(*gc.Mutator, *index)) error {
	return heap.Do(func(m *gc.Mutator) error {
		root, err := gc.NamedRoot[index](m, rootName)
		if err != nil {
			return err
		}
		if root.Get(m).IsNil() {
			return errNoIndex
		}
		f(m, root.Get(m).In(m))
		return nil
	})
}

// covers reports whether the index is of just these files, as they are now.
func (ix *index) covers(m *gc.Mutator, sources []source) bool {
	if ix.files.Len() != len(sources) {
		return false
	}
	for i, f := range ix.files.All(m) {
		if f.stamp != sources[i].stamp || !f.path.Equal(m, sources[i].path) {
			return false
		}
	}
	return true
}

// find returns PATH:LINE for each line that has all the words of the query.
func (ix *index) find(m *gc.Mutator, query string) (found []string) {
	var lists [][]place // in the heap, and so of no use after a safepoint
	for word := range words(query) {
		places := ix.words.Get(m, word)
		if places == nil {
			return nil
		}
		lists = append(lists, places.Slice(m))
	}
	if len(lists) == 0 {
		return nil
	}
	slices.SortFunc(lists, func(a, b []place) int { return len(a) - len(b) })
	for _, at := range lists[0] {
		lacks := func(list []place) bool {
			_, has := slices.BinarySearchFunc(list, at, place.compare)
			return !has
		}
		if !slices.ContainsFunc(lists[1:], lacks) {
			found = append(found, fmt.Sprintf("%s:%d", ix.files.At(m, int(at.file)).path.Bytes(m), at.line))
		}
	}
	return found
}

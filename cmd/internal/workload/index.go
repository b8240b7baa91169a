package workload

import (
	"errors"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// index leads from each word to a list of its occurrences, the latest first.
type index struct {
	words container.Map[string, gc.Field[word]]
}

type word struct {
	text   container.String
	latest gc.Field[occurrence]
}

type occurrence struct {
	file    gc.Field[file]
	earlier gc.Field[occurrence]
	line    uint32
}

type file struct{ path container.String }

type indexer struct {
	m           *gc.Mutator
	index       *gc.Root[index]
	words       *gc.Type[word]
	occurrences *gc.Type[occurrence]
	files       *gc.Type[file]
}

// Index builds an inverted index of the regular files under paths, and then removes
// the words that occur once.
func Index(paths []string) Workload {
	return func(m *gc.Mutator, root string) (uint64, error) {
		ix, heap := indexer{m: m}, m.Heap()
		indexes, err := gc.Register[index](heap)
		errs := [4]error{}
		ix.words, errs[0] = gc.Register[word](heap)
		ix.occurrences, errs[1] = gc.Register[occurrence](heap)
		ix.files, errs[2] = gc.Register[file](heap)
		ix.index, errs[3] = gc.NamedRoot[index](m, root)
		if err := errors.Join(err, errors.Join(errs[:]...)); err != nil {
			return 0, err
		}
		ix.index.Set(m, indexes.New(m))
		for _, path := range paths {
			// A link that is named is followed, and those under it are not.
			target, err := filepath.EvalSymlinks(path)
			if err == nil {
				err = filepath.WalkDir(target, ix.visit)
			}
			if err != nil {
				return 0, err
			}
		}
		ix.removeSingles()
		m.Safepoint()
		return ix.weigh(), nil
	}
}

func (ix *indexer) visit(path string, entry fs.DirEntry, err error) error {
	if err != nil || !entry.Type().IsRegular() {
		return err
	}
	return ix.addFile(path)
}

func (ix *indexer) addFile(path string) (err error) {
	m := ix.m
	var content []byte
	if m.Blocking(func() { content, err = os.ReadFile(path) }); err != nil {
		return err
	}
	defer m.OpenScope().Close()
	in := gc.NewHandle(m, ix.files.New(m))
	in.Get(m).In(m).path.Set(m, path)
	for text, line := range Words(string(content)) {
		m.Safepoint()
		slot := ix.index.Get(m).In(m).words.Put(m, text)
		if slot.Get().IsNil() {
			slot.Set(m, ix.words.New(m))
			slot.Get().In(m).text.Set(m, text)
		}
		w, p := slot.Get().In(m), ix.occurrences.New(m)
		o := p.In(m)
		o.line = line
		o.file.Set(m, in.Get(m))
		o.earlier.Set(m, w.latest.Get())
		w.latest.Set(m, p)
	}
	return nil
}

// Words yields each longest run of ASCII letters, digits, underscores and bytes from
// 0x80 up, with the number of its line.
func Words(text string) iter.Seq2[string, uint32] {
	return func(yield func(string, uint32) bool) {
		start, line := 0, uint32(1)
		for i := 0; i <= len(text); i++ {
			c := byte(' ')
			if i < len(text) {
				c = text[i]
			}
			if c >= 0x80 || c == '_' || c-'0' < 10 || c|0x20-'a' < 26 {
				continue
			}
			if start < i && !yield(text[start:i], line) {
				return
			}
			if start = i + 1; c == '\n' {
				line++
			}
		}
	}
}

func (ix *indexer) removeSingles() {
	m := ix.m
	words := &ix.index.Get(m).In(m).words
	for text, w := range words.All(m) {
		if w.Get().In(m).latest.Get().In(m).earlier.Get().IsNil() {
			words.Delete(m, text)
		}
	}
}

// weigh sums the length of the word of every occurrence.
func (ix *indexer) weigh() (sum uint64) {
	m := ix.m
	for _, slot := range ix.index.Get(m).In(m).words.All(m) {
		w := slot.Get().In(m)
		for p := w.latest.Get(); !p.IsNil(); p = p.In(m).earlier.Get() {
			sum += uint64(w.text.Len(m))
		}
	}
	return sum
}

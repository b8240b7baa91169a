package cache

import (
	"encoding/binary"
	"os"
	"reflect"
	"runtime"
	"slices"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/cache/internal/store"
	"github.com/heapkit/heapkit/internal/atomicfile"
	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// page is some entries of a saved cache. Files hold its encoding, so it can never change. That is put
// together from the bytes that the cache holds already, and no value of this type is ever made.
type page[K comparable, V any] map[K]struct {
	Expires time.Time // zero if the entry does not
	Uses    uint8
	Value   V
}

// The fields of a page's entry, in the order of their names, which is that of their encodings.
const (
	expiresField = iota
	usesField
	valueField
	fieldCount
)

// pageSize is the length at which a page ends.
const pageSize = 64 << 10

// Save writes the cache to a snapshot, for [Open] and for heaptool. An earlier file at path stays
// whole until the new one is on disk, and for good if Save fails or the process dies.
//
// The cache goes on serving meanwhile. Each entry is saved as it was at some time during the call.
func (c *Cache[K, V]) Save(path string) error {
	defer runtime.KeepAlive(c)
	return atomicfile.Write(path, c.write)
}

func (c *core) write(f *os.File) error {
	w, err := c.newWriter(f)
	if err != nil {
		return err
	}
	scanErr := c.store.Scan(func(e store.Entry) bool {
		err = w.add(e)
		return err == nil
	})
	switch {
	case scanErr != nil:
		return scanErr
	case err != nil:
		return err
	}
	return w.finish()
}

// writer gathers entries into pages.
type writer struct {
	stream      *heapfile.Stream
	klasses     *layout.Table
	page, pages *layout.Klass
	dates       *codec.Codec
	calendar    calendar

	entries []byte // of the page that is being filled
	count   uint64
	refs    []byte // of the pages that have been written
}

func (c *core) newWriter(f *os.File) (_ *writer, err error) {
	w := &writer{stream: heapfile.NewStream(f), klasses: layout.NewTable(), calendar: c.clock.calendar()}
	w.page, err = w.klasses.Define(layout.Klass{
		Name: stored.CachePage, Size: layout.ArrayHeader, Element: 1,
		Fields: []layout.Field{{Name: string(c.pages.Encoding), Type: layout.Uint8}},
	})
	if err != nil {
		return nil, err
	}
	w.klasses.SetForm(w.page.ID, c.pages.Shape.Form(&c.rules))
	w.pages, err = w.klasses.Define(layout.Klass{
		Name: stored.CachePages, Size: layout.ArrayHeader, Element: layout.Reference.Size(),
		Fields: []layout.Field{{Type: layout.Reference, Target: stored.CachePage}},
	})
	if err != nil {
		return nil, err
	}
	w.dates, err = codec.For(reflect.TypeFor[time.Time]())
	return w, err
}

func (w *writer) add(e store.Entry) error {
	date := w.calendar.dateOf(e.Expires)
	prepared, err := w.dates.Prepare(unsafe.Pointer(&date))
	if err != nil {
		return err
	}
	w.entries = slices.Grow(append(w.entries, e.Key...), prepared.Size)
	w.entries = w.entries[:len(w.entries)+prepared.Size]
	if err := w.dates.Encode(w.entries[len(w.entries)-prepared.Size:], unsafe.Pointer(&date), prepared); err != nil {
		return err
	}
	w.entries = append(w.entries, byte(e.Uses))
	w.count++
	if len(w.entries)+len(e.Value) >= pageSize {
		return w.endPage(e.Value)
	}
	w.entries = append(w.entries, e.Value...)
	return nil
}

// endPage is given the last entry's value apart, so that a large one is not copied.
func (w *writer) endPage(last []byte) error {
	r, err := w.stream.Array(w.page, binary.AppendUvarint(nil, w.count+1), w.entries, last)
	w.entries, w.count, w.refs = w.entries[:0], 0, binary.LittleEndian.AppendUint32(w.refs, uint32(r))
	return err
}

func (w *writer) finish() error {
	if w.count > 0 {
		if err := w.endPage(nil); err != nil {
			return err
		}
	}
	root, err := w.stream.Array(w.pages, w.refs)
	if err != nil {
		return err
	}
	return w.stream.Finish(walker.Heap{
		Klasses: w.klasses, Origin: "cache", Roots: []walker.Root{{Kind: walker.RootNamed, Name: stored.CacheRoot, Ref: root}},
	})
}

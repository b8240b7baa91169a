package cache

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/heapkit/heapkit/cache/internal/store"
	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// Open returns the cache that [Cache.Save] wrote to path, or an empty one if there is no such file. It
// never writes to the file.
//
// Entries keep their expiries and their popularity. If they do not all fit in MaxSize, those with the
// most uses for each byte stay. K and V may have changed, by the rules of gc.Schema: if a stored
// field has no place and the options' Changes do not cover it, the error is an ErrBadType that lists each.
func Open[K comparable, V any](path string, opts Options[K, V]) (*Cache[K, V], error) {
	c, err := newCache(opts)
	if err != nil {
		return nil, err
	}
	if err := c.restore(path); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	c.start()
	return c, nil
}

func (c *core) restore(path string) error {
	f, err := heapfile.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer f.Close()
	r := reader{file: f, calendar: c.clock.calendar()}
	if err := r.restore(c); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

var errNotCache = fmt.Errorf("%w: the snapshot is not of a cache", ErrBadType)

// reader reads a saved cache a page at a time.
type reader struct {
	file     *heapfile.File
	calendar calendar

	page         *layout.Klass
	stored       *shape.Shape // of a page
	keys, values recoder
	buffer       []byte
}

func (r *reader) restore(c *core) error {
	if err := r.match(c); err != nil {
		return err
	}
	if err := r.file.CheckImage(); err != nil {
		return err
	}
	pages, err := r.pages()
	if err != nil {
		return err
	}
	var count uint64
	var size layout.Size
	for _, page := range pages {
		head, err := r.read(layout.SpanOf(page.Start, min(page.Size(), binary.MaxVarintLen64)))
		if err != nil {
			return err
		}
		header, _ := binary.Uvarint(head) // one more than the number of entries
		count, size = count+min(header-1, uint64(page.Size())), size+page.Size()
	}
	return c.store.Restore(int(count), size, func(add func(store.Entry) error) error {
		for _, page := range pages {
			if err := r.restorePage(page, add); err != nil {
				return err
			}
		}
		return nil
	})
}

// match finds how the stored keys and values become the cache's.
func (r *reader) match(c *core) error {
	f := r.file
	r.page = f.Klasses.Lookup(stored.CachePage)
	if r.page == nil || len(f.Spaces) != 1 || len(f.Roots) != 1 || f.Roots[0].Name != stored.CacheRoot {
		return errNotCache
	}
	k, err := shape.OfKlass(f.Klasses, r.page)
	if err != nil {
		return fmt.Errorf("%w: %w", heapfile.ErrDamaged, err)
	}
	if k.Kind != shape.Map || r.page.Element != 1 {
		return errNotCache
	}
	fields := k.Parts[1].Parts
	if k.Parts[1].Kind != shape.Struct || len(fields) != fieldCount || fields[expiresField].Kind != shape.Time || fields[usesField].Kind != shape.Uint8 {
		return errNotCache
	}
	keys, keyLosses := evolve.MatchKey(k.Parts[0].Shape, c.keys.Shape, "key", &c.rules)
	values, valueLosses := evolve.Match(fields[valueField].Shape, c.values.Shape, "value", &c.rules)
	if losses := keyLosses.With(valueLosses...); len(losses) > 0 {
		return fmt.Errorf("%w: %w", ErrBadType, losses)
	}
	r.stored, r.keys, r.values = k.Shape, newRecoder(keys), newRecoder(values)
	return nil
}

// read returns bytes of the image, which are valid until the next call.
func (r *reader) read(s layout.Span) ([]byte, error) {
	r.buffer = slices.Grow(r.buffer[:0], int(s.Size()))[:s.Size()]
	_, err := r.file.ReadAt(r.buffer, int64(s.Start))
	return r.buffer, err
}

// elements returns where the elements of an array of the named klass lie.
func (r *reader) elements(array layout.Ref, klass string) (layout.Span, error) {
	space, header := r.file.Spaces[0], layout.SpanOf(array.Addr(), layout.ArrayHeader)
	if header.Start >= space.Start && header.End <= space.End {
		data, err := r.read(header)
		if err != nil {
			return layout.Span{}, err
		}
		k := r.file.Klasses.Klass(layout.KlassID(binary.LittleEndian.Uint32(data[layout.KlassOffset:])))
		length := layout.Size(binary.LittleEndian.Uint32(data[layout.LengthOffset:]))
		if k != nil && k.Name == klass && length <= layout.Size(space.End-header.End)/max(k.Element, 1) {
			return layout.SpanOf(header.End, length*k.Element), nil
		}
	}
	return layout.Span{}, fmt.Errorf("%w: there is no %s at %v", heapfile.ErrDamaged, klass, array.Addr())
}

// pages returns where each page's bytes lie.
func (r *reader) pages() (pages []layout.Span, _ error) {
	span, err := r.elements(r.file.Roots[0].Ref, stored.CachePages)
	if err != nil {
		return nil, err
	}
	refs, err := r.read(span)
	if err != nil {
		return nil, err
	}
	for refs = slices.Clone(refs); len(refs) >= 4; refs = refs[4:] {
		page, err := r.elements(layout.Ref(binary.LittleEndian.Uint32(refs)), stored.CachePage)
		if err != nil {
			return nil, err
		}
		if len(pages) > 0 && page.Start < pages[len(pages)-1].End {
			return nil, fmt.Errorf("%w: the page at %v is out of order", heapfile.ErrDamaged, page.Start)
		}
		pages = append(pages, page)
	}
	return pages, nil
}

func (r *reader) restorePage(page layout.Span, add func(store.Entry) error) error {
	data, err := r.read(page)
	if err != nil {
		return err
	}
	view, err := codec.NewView(r.stored, data)
	if err != nil {
		return fmt.Errorf("%w: the page at %v: %w", heapfile.ErrDamaged, page.Start, err)
	}
	var key []byte
	for i, part := range view.Parts() {
		if i == 0 {
			key, err = r.keys.recode(part.Encoded())
		} else {
			err = r.restoreEntry(key, part, add)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) restoreEntry(key []byte, fields codec.View, add func(store.Entry) error) (err error) {
	e := store.Entry{Key: key}
	for i, field := range fields.Parts() {
		switch i {
		case expiresField:
			e.Expires = r.calendar.expiryOf(field.Time())
		case usesField:
			e.Uses = store.Uses(field.Number()[0])
		case valueField:
			e.Value, err = r.values.recode(field.Encoded())
		}
	}
	if err != nil {
		return err
	}
	return add(e)
}

// recoder turns stored encodings into present ones.
type recoder struct {
	change *evolve.Change // nil if they are the same
	buffer []byte
}

func newRecoder(change *evolve.Change) recoder {
	from, _ := change.From.Encoding()
	to, _ := change.To.Encoding()
	if from == to && change.Find((*evolve.Change).Alters) == nil {
		return recoder{}
	}
	return recoder{change: change}
}

// recode's result is valid until the next call.
func (r *recoder) recode(encoded []byte) (_ []byte, err error) {
	if r.change == nil {
		return encoded, nil
	}
	r.buffer, err = codec.Recode(r.buffer[:0], encoded, r.change)
	if err != nil {
		return nil, fmt.Errorf("%w: converting %w", ErrBadType, err)
	}
	return r.buffer, nil
}

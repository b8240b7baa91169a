// Package window reads a heap that is not in memory, a part at a time, in a fixed amount of
// memory. It maps no file: one fault may map a whole huge page of the file cache, so the
// resident size of a mapping is not the program's to choose.
//
//  1. The cache is direct-mapped, by lines, and neighbouring lines lie side by side. So a part
//     is shown as a layout.Memory in which it has its own addresses.
//  2. A miss reads the missing lines. Once a frame has had a few misses of late, a miss reads
//     all of it, so a pass in address order makes few calls.
//  3. A caller that has memory to spare may have the start of the heap kept whole.
//
// A read that fails unwinds to [Catch].
package window

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"sort"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

const (
	// Frame is the most that is shown or read at once.
	Frame = 64 << 10
	// Usual is the size of the cache outside tests. Access at random misses in any cache that
	// is much smaller than the heap, so this need only hold what a few passes are working on.
	Usual = 64 * Frame

	line = 512 // copying it costs little beside the call
	// missesPerFrame is how many misses cost a quarter of what reading their frame does.
	missesPerFrame = 4
)

// Window shows parts of one heap to one goroutine.
type Window struct {
	from  io.ReaderAt
	spans []layout.Span

	// mapping has what is kept at its own addresses, and then the cache. So the address zero of
	// every Memory that is shown lies inside it.
	mapping     *vm.Mapping
	kept        layout.Addr
	cache, size layout.Addr
	lines       []uint32 // which line each place in the cache holds; line 0 is in no heap
	missed      [16]frameMisses

	memory layout.Memory // what Show last returned
	shown  layout.Span   // and some of what that has
}

type frameMisses struct {
	frame layout.Addr
	count int
}

// New returns a window on the spans, which are in address order. from is read at offsets that
// equal addresses, within one span at a time. size is a power of two, and at least a Frame.
func New(host vm.Host, from io.ReaderAt, spans []layout.Span, size layout.Size) (*Window, error) {
	w := &Window{from: from, spans: spans, size: layout.Addr(size), lines: make([]uint32, (size+Frame)/line)}
	if len(spans) > 0 {
		w.cache = frameOf(spans[len(spans)-1].End) + 2*Frame
	}
	var err error
	// The last frame is for a part that begins at the end of the cache.
	w.mapping, err = host.Commit(layout.SpanOf(w.cache, size+Frame))
	return w, err
}

// Close frees the window's memory.
func (w *Window) Close() error { return w.mapping.Close() }

func frameOf(a layout.Addr) layout.Addr { return a &^ (Frame - 1) }

// Shows returns what Show would, and reports whether that needs no read.
func (w *Window) Shows(s layout.Span) (layout.Memory, bool) {
	if s.End <= w.kept {
		return w.mapping.Memory, true
	}
	origin := s.Start &^ (w.size - 1)
	return layout.MemoryAt(w.mapping.Pointer(w.cache - min(origin, w.cache))), w.firstMissing(s, origin) >= s.End
}

// Caches reports whether the cache has the line of an address.
func (w *Window) Caches(a layout.Addr) bool { return w.lines[a&(w.size-1)/line] == uint32(a/line) }

func (w *Window) firstMissing(s layout.Span, origin layout.Addr) layout.Addr {
	at := s.Start &^ (line - 1)
	for at < s.End && w.lines[(at-origin)/line] == uint32(at/line) {
		at += line
	}
	return at
}

// Show returns memory in which s, of at most a Frame, can be read until the next Show or Keep.
// What lies outside the spans must not be read.
func (w *Window) Show(s layout.Span) layout.Memory {
	if s.Start < w.shown.Start || s.End > w.shown.End {
		w.move(s)
	}
	return w.memory
}

func (w *Window) move(s layout.Span) {
	memory, present := w.Shows(s)
	w.memory, w.shown = memory, layout.Span{}
	if !present {
		w.miss(s, memory)
	}
	if s.End <= w.kept {
		w.shown.End = w.kept
	} else {
		w.shown = layout.Span{Start: s.Start &^ (line - 1), End: (s.End + line - 1) &^ (line - 1)}
	}
}

func (w *Window) miss(s layout.Span, memory layout.Memory) {
	if s.Start >= w.cache {
		panic(failure{fmt.Errorf("%w: %v is outside the heap", walker.ErrCorrupt, s.Start)})
	}
	origin := s.Start &^ (w.size - 1)
	wanted := layout.Span{Start: w.firstMissing(s, origin), End: (s.End + line - 1) &^ (line - 1)}
	frame := frameOf(wanted.Start)
	missed := &w.missed[int(frame/Frame)%len(w.missed)]
	if missed.frame != frame {
		*missed = frameMisses{frame: frame}
	}
	missed.count++
	if missed.count == missesPerFrame {
		wanted, missed.count = layout.Span{Start: frame, End: max(wanted.End, frame+Frame)}, 0
	}
	for part := range w.within(wanted) {
		w.read(memory.Bytes(part), part.Start)
	}
	for at := wanted.Start; at < wanted.End; at += line {
		w.lines[(at-origin)/line] = uint32(at / line)
	}
}

// within yields the parts of s that lie in the spans.
func (w *Window) within(s layout.Span) iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		for _, span := range w.spans[sort.Search(len(w.spans), func(i int) bool { return w.spans[i].End > s.Start }):] {
			if span.Start >= s.End || !yield(layout.Span{Start: max(s.Start, span.Start), End: min(s.End, span.End)}) {
				return
			}
		}
	}
}

func (w *Window) read(b []byte, at layout.Addr) {
	if _, err := w.from.ReadAt(b, int64(at)); errors.Is(err, io.EOF) {
		panic(failure{fmt.Errorf("the file has been cut short: %w", io.ErrUnexpectedEOF)})
	} else if err != nil {
		panic(failure{err})
	}
}

// Bytes returns the bytes of s, valid as Show's are. More than a Frame is a copy on Go's heap.
func (w *Window) Bytes(s layout.Span) []byte {
	if s.Size() <= Frame || s.End <= w.kept {
		return w.Show(s).Bytes(s)
	}
	all := make([]byte, s.Size())
	w.Copy(all, s.Start)
	return all
}

// Copy fills b with the bytes from an address on, which lie in one span.
func (w *Window) Copy(b []byte, at layout.Addr) {
	if s := layout.SpanOf(at, layout.Size(len(b))); len(b) <= Frame || s.End <= w.kept {
		copy(b, w.Bytes(s))
	} else {
		w.read(b, at)
	}
}

// Verify is walker.Verify for the heap that w shows. It ignores view.Memory.
func (w *Window) Verify(view walker.Heap) error {
	*heapgraph.ShowOf(&view) = w.Show
	return walker.Verify(&view)
}

// Keep reads up to n bytes from the start of the spans, as far as the system has memory for them,
// and keeps them. It may be called once. huge allows huge pages.
func (w *Window) Keep(n layout.Size, huge bool) {
	end, frame, zeros := w.reach(n), make([]byte, Frame), make([]byte, Frame)
	for s := range w.within(layout.Span{End: end}) {
		if w.mapping.Commit(s) != nil {
			end = frameOf(s.Start)
			break
		}
		if huge {
			w.mapping.UseHugePages(s)
		}
		for at := s.Start; at < s.End; at += Frame {
			b := frame[:min(Frame, s.End-at)]
			w.read(b, at)
			if !bytes.Equal(b, zeros[:len(b)]) { // a hole in the file takes no memory
				copy(w.mapping.Bytes(layout.Span{Start: at, End: s.End}), b)
			}
		}
	}
	w.kept = end
}

// KeepAtMost gives back what is kept beyond n bytes.
func (w *Window) KeepAtMost(n layout.Size) {
	if end := w.reach(n); end < w.kept {
		// Linux would fill up again a huge page that was released in part.
		end &^= layout.Addr(max(w.mapping.HugePage(), Frame) - 1)
		w.mapping.Release(layout.Span{Start: end, End: w.kept})
		w.kept, w.shown = end, layout.Span{}
	}
}

// reach returns a frame below which the spans have at most n bytes.
func (w *Window) reach(n layout.Size) layout.Addr {
	for _, s := range w.spans {
		if n < s.Size() {
			return frameOf(s.Start.Add(max(n, 0)))
		}
		n -= s.Size()
	}
	return w.cache
}

type failure struct{ error }

// Catch turns the failure of a read into *err. It must be deferred.
func Catch(err *error) {
	switch r := recover().(type) {
	case nil:
	case failure:
		*err = r.error
	default:
		panic(r)
	}
}

package audit

import (
	"bytes"
	"fmt"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// Poison is what freed memory is filled with, byte by byte.
const Poison = 0xdb

// poisonRef is what a reference in freed memory reads as.
const poisonRef layout.Ref = Poison * 0x01010101

var poisonBlock = bytes.Repeat([]byte{Poison}, 4<<10)

// checkedPerPause is how much older poison a collection checks, on average.
const checkedPerPause = 512 << 10

// poison finds the plain writes through stale pointers. Until it is allocated again, each
// word that has been freed holds Poison or a filler's mark word. The debug plan's free list
// keeps no links in the heap, so anything else there was written by the program.
type poison struct {
	words  bitmap.Bitmap
	extent layout.Addr   // no word is poisoned from here up
	latest []layout.Span // what the last collection freed
	credit layout.Size   // for the next check of all of it
}

// free poisons memory that held objects before the last collection.
func (au *Audit) free(s layout.Span) {
	p := &au.poison
	p.words.Fill(s)
	p.extent, p.latest = max(p.extent, s.End), append(p.latest, s)
	if au.isFiller(s.Start) {
		s.Start += layout.Alignment
	}
	for rest := au.arena.Bytes(s); len(rest) > 0; {
		rest = rest[copy(rest, poisonBlock):]
	}
}

func (au *Audit) isFiller(a layout.Addr) bool {
	m := *au.arena.Mark(a)
	size := m.FillerSize()
	return m == layout.FillerMark(size) && size > 0 && size <= au.arena.Bounds.Size()
}

// checkSomePoison checks what the last collection freed. It checks the rest too while that
// is little, and otherwise as often as checkedPerPause allows.
func (au *Audit) checkSomePoison() error {
	p := &au.poison
	if p.credit += checkedPerPause; p.credit >= p.words.Count(layout.Span{End: p.extent}) {
		p.credit = 0
		return au.CheckPoison()
	}
	return au.checkPoisonIn(p.latest...)
}

// CheckPoison returns an error if any freed memory has been written to. The world must be stopped.
func (au *Audit) CheckPoison() error {
	return au.checkPoisonIn(layout.Span{End: au.poison.extent})
}

func (au *Audit) checkPoisonIn(spans ...layout.Span) error {
	for _, s := range spans {
		for run := range au.poison.words.Runs(s) {
			if at, found := au.firstWritten(run); found {
				return au.staleWrite(at)
			}
		}
	}
	return nil
}

// firstWritten returns the first byte of s that is neither poison nor in a filler's mark word.
func (au *Audit) firstWritten(s layout.Span) (layout.Addr, bool) {
	for s.Start < s.End {
		block := layout.SpanOf(s.Start, min(s.Size(), space.CardSize))
		if s.Start = block.End; bytes.HasPrefix(poisonBlock, au.arena.Bytes(block)) {
			continue
		}
		for i, b := range au.arena.Bytes(block) {
			if at := block.Start + layout.Addr(i); b != Poison && !au.isFiller(at&^(layout.Alignment-1)) {
				return at, true
			}
		}
	}
	return 0, false
}

func (au *Audit) staleWrite(at layout.Addr) error {
	where := fmt.Sprint("the freed memory at ", at)
	if k, object, ok := au.holder(at); k != nil && !ok {
		where = describeSlot(k, object, at)
	}
	return fmt.Errorf("%s was written through a stale Go pointer, which was kept across a safepoint: the object has moved or died", where)
}

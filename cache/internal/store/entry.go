package store

import (
	"encoding/binary"
	"math"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// Time is a reading of the store's clock, in nanoseconds.
type Time int64

// Never is the expiry of an entry that has none.
const Never Time = math.MaxInt64

// Add returns a later time, or Never if that is out of range.
func (t Time) Add(d time.Duration) Time {
	if later := t + Time(d); later >= t {
		return later
	}
	return Never
}

// entry is the block that holds a key beside its value.
//
//	| older 4 | newer 4 | queue and flag 1 | expiry 8, if flagged | key's length and kind, a uvarint | key | value |
type entry []byte

const (
	flagsOffset = 8
	entryHeader = 9
	hasExpiry   = 0x80 // the rest of its byte is a queueID
)

// kind is what an entry's value is.
type kind uint8

const (
	whole kind = iota
	head       // it names a value that is spread over pieces: see spread.go
	piece
	kindBits = 2
)

// record is an entry that is on its way in.
type record struct {
	hash    hash
	key     []byte
	kind    kind
	value   Value
	expires Time
}

func entryAt(mem layout.Memory, r layout.Ref) entry {
	return mem.Bytes(layout.SpanOf(r.Addr()+layout.ArrayHeader, layout.Size(*mem.Length(r.Addr()))))
}

// prefetchEntry starts loading the whole of a small entry. Its length is in its first cache line,
// so the others would otherwise be asked for only once that had come.
func prefetchEntry(mem layout.Memory, r layout.Ref) {
	asm.PrefetchBytes(mem.Pointer(r.Addr()), 2*cacheLine+layout.Alignment)
}

// size returns the length of the entry's block.
func (r *record) size() layout.Size {
	var length [binary.MaxVarintLen64]byte
	size := entryHeader + binary.PutUvarint(length[:], uint64(len(r.key))<<kindBits) + len(r.key) + r.value.Prepared.Size
	if r.expires != Never {
		size += 8
	}
	return layout.Size(size)
}

// extentOf returns the room that a block takes in a heap.
func extentOf(size layout.Size) layout.Size { return (layout.ArrayHeader + size).Aligned() }

func (e entry) extent() layout.Size { return extentOf(layout.Size(len(e))) }

// write writes all but the links and the queue.
func (e entry) write(r *record) error {
	e[flagsOffset] &^= hasExpiry
	front := e[:entryHeader]
	if r.expires != Never {
		e[flagsOffset] |= hasExpiry
		front = binary.LittleEndian.AppendUint64(front, uint64(r.expires))
	}
	front = append(binary.AppendUvarint(front, uint64(len(r.key))<<kindBits|uint64(r.kind)), r.key...)
	return r.value.encode(e[len(front):])
}

// parts takes an entry apart. A reader that holds no lock may be given bytes that are being
// overwritten, so whatever they are it stays within them and does not panic.
func (e entry) parts() (key, value []byte, expires Time, _ kind) {
	rest, expires := e[entryHeader:], Never
	if e[flagsOffset]&hasExpiry != 0 && len(rest) >= 8 {
		rest, expires = rest[8:], Time(binary.LittleEndian.Uint64(rest))
	}
	number, n := binary.Uvarint(rest)
	length := number >> kindBits
	if n <= 0 || length > uint64(len(rest)-n) {
		return nil, nil, expires, whole
	}
	return rest[n:][:length], rest[n:][length:], expires, kind(number % (1 << kindBits))
}

func (e entry) key() []byte {
	key, _, _, _ := e.parts()
	return key
}

func (e entry) expires() Time {
	_, _, expires, _ := e.parts()
	return expires
}

func (e entry) kind() kind {
	_, _, _, k := e.parts()
	return k
}

func (e entry) queue() queueID { return queueID(e[flagsOffset] &^ hasExpiry) }

func (e entry) setQueue(in queueID) { e[flagsOffset] = e[flagsOffset]&hasExpiry | byte(in) }

// links are an entry's neighbours in its queue.
type links struct{ older, newer layout.Ref }

// linksAt does not read the entry, so a write to a neighbour need not wait for its cache miss.
func linksAt(mem layout.Memory, r layout.Ref) *links {
	return (*links)(unsafe.Add(mem.Pointer(r.Addr()), layout.ArrayHeader))
}

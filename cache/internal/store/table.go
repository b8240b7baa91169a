package store

import (
	"iter"
	"unsafe"

	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// table is a shard's index, with all else that is kept by a key's hash. It lies in one block of
// the shard's heap, so that the heap's limit covers it.
//
// A key's slot is in its home bucket, or else in the first one after that which had room. A slot
// never moves within a table, so a reader that holds no lock cannot miss a key that stays.
type table struct {
	block   layout.Ref
	mem     layout.Memory
	buckets []bucket
	ghosts  ghosts
	// due has, for each card of buckets, a time before which none of their entries expires.
	due []Time
}

// cards is the size of a table.
type cards int

const (
	cardBuckets = 4
	cardSlots   = cardBuckets * bucketSlots
	cardGhosts  = 2 * cardBuckets // groups of them, which makes three or four ghosts for each entry
	cardSize    = cardBuckets*unsafe.Sizeof(bucket{}) + cardGhosts*unsafe.Sizeof(ghostGroup{}) + unsafe.Sizeof(Time(0))
)

// blockSize has room to begin the buckets at a cache line, wherever the block lies.
func (n cards) blockSize() layout.Size {
	return layout.Size(n)*layout.Size(cardSize) + cacheLine - layout.Alignment
}

// contents returns where the table lies in its block.
func (n cards) contents(block layout.Ref) layout.Span {
	start := (block.Addr() + layout.ArrayHeader + cacheLine - 1) &^ (cacheLine - 1)
	return layout.SpanOf(start, layout.Size(n)*layout.Size(cardSize))
}

func tableAt(mem layout.Memory, block layout.Ref, n cards) *table {
	buckets := mem.Pointer(n.contents(block).Start)
	groups := unsafe.Add(buckets, uintptr(n)*cardBuckets*unsafe.Sizeof(bucket{}))
	due := unsafe.Add(groups, uintptr(n)*cardGhosts*unsafe.Sizeof(ghostGroup{}))
	return &table{
		block: block, mem: mem,
		buckets: unsafe.Slice((*bucket)(buckets), n*cardBuckets),
		ghosts:  unsafe.Slice((*ghostGroup)(groups), n*cardGhosts),
		due:     unsafe.Slice((*Time)(due), n),
	}
}

func (t *table) cards() cards { return cards(len(t.due)) }

func (t *table) extent() layout.Size { return extentOf(t.cards().blockSize()) }

// movedTo returns the table whose block has been copied to another place.
func (t *table) movedTo(block layout.Ref) *table {
	n := t.cards()
	copied := n.contents(t.block)
	copied = layout.SpanOf(copied.Start-t.block.Addr()+block.Addr(), copied.Size())
	copy(t.mem.Bytes(n.contents(block)), t.mem.Bytes(copied))
	return tableAt(t.mem, block, n)
}

// place is where a slot lies. It stays true when the table's block moves.
type place struct{ bucket, cell int }

func (t *table) cell(p place) *cell { return &t.buckets[p.bucket].cells[p.cell] }

func (t *table) withdraw(p place) { t.buckets[p.bucket].withdraw(t.cell(p)) }

// publish ends a withdrawal.
func (t *table) publish(p place, r layout.Ref) { t.cell(p).store(t.cell(p).load().withRef(r)) }

func (t *table) home(of tag) int { return of.scale(len(t.buckets)) }

func (t *table) next(i int) int {
	if i+1 == len(t.buckets) {
		return 0
	}
	return i + 1
}

// prefetch starts loading a key's home. The table may have been freed.
func (t *table) prefetch(of tag) {
	asm.PrefetchBytes(unsafe.Add(unsafe.Pointer(unsafe.SliceData(t.buckets)), t.home(of)*cacheLine), cacheLine)
}

// chain yields the buckets in which the keys of one home may lie.
func (t *table) chain(home int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := home; yield(i) && t.buckets[i].overflow.Load() != 0; {
			i = t.next(i)
			if i == home {
				return
			}
		}
	}
}

// find returns the place of a key. The caller holds the lock. The entry is read through the heap, whose
// check loads, at the same time, the word that freeing the block will need.
func (t *table) find(wanted tag, key []byte, heap *freelist.Compacting) (place, bool) {
	for i := range t.chain(t.home(wanted)) {
		for cells := t.buckets[i].matching(wanted); cells != 0; cells = cells.rest() {
			p := place{i, cells.first()}
			r := t.cell(p).load().ref()
			prefetchEntry(t.mem, r)
			if string(entry(heap.Bytes(r)).key()) == string(key) {
				return p, true
			}
		}
	}
	return place{}, false
}

// locate returns the place of the slot that leads to r, or if that is nil, of the withdrawn one.
func (t *table) locate(wanted tag, r layout.Ref) place {
	for i := range t.chain(t.home(wanted)) {
		for cells := t.buckets[i].matching(wanted); cells != 0; cells = cells.rest() {
			if p := (place{i, cells.first()}); t.cell(p).load().ref() == r {
				return p
			}
		}
	}
	panic("cache: an entry is missing from its table")
}

// insert adds a slot to a table that is not full.
func (t *table) insert(s slot) {
	for i := t.home(s.tag()); ; i = t.next(i) {
		b := &t.buckets[i]
		for j := range b.cells {
			if b.cells[j].load() == 0 {
				b.cells[j].store(s)
				return
			}
		}
		b.overflow.Add(1)
	}
}

// erase empties a slot that has been withdrawn.
func (t *table) erase(p place) {
	home := t.home(t.cell(p).load().tag())
	t.cell(p).store(0)
	for i := home; i != p.bucket; i = t.next(i) {
		t.buckets[i].overflow.Add(^uint32(0))
	}
}

// occupied yields each slot that is not empty, in the buckets from first up to end.
func (t *table) occupied(first, end int) iter.Seq2[place, slot] {
	return func(yield func(place, slot) bool) {
		for i := first; i < end; i++ {
			for j := range bucketSlots {
				if s := t.buckets[i].cells[j].load(); s != 0 && !yield(place{i, j}, s) {
					return
				}
			}
		}
	}
}

func (t *table) all() iter.Seq2[place, slot] { return t.occupied(0, len(t.buckets)) }

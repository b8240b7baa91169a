package container

import (
	"iter"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/core"
)

// table is an open-addressed array of entries. A small Map is one table, and a large one has
// a table in each of its segments.
//
//  1. An entry keeps 32 bits of its key's hash. Those that the table's keys do not all
//     share, scaled to the array's length, give its home. It lies in the first free slot
//     from there on.
//  2. A lookup compares hashes, and reads a key only when they match.
//  3. Deleting leaves a tombstone, so that no other entry moves.
//  4. When entries and tombstones fill three quarters, the entries move to a new array.
//
// Snapshots hold these fields, so they can never change.
type table struct {
	slots slot
	state
}

type state struct {
	count   keyCount
	deleted uint32
	text    textStore // for string keys
	seed    uint64    // a segment uses its Map's
	// unhashed is the mask of a Map that has one: see map_mask.go. Since no field can be added,
	// it is also a segment's form, and may be a Map's promise.
	unhashed byteSet
}

// tableView is a table with its array at hand, until that is replaced or there is a safepoint.
type tableView struct {
	*pairType
	first  unsafe.Pointer // entry
	length int
	cells  object
	depth  depth
	// These are not set for a lookup, since a segment would be one more cache miss.
	form   form
	sealed bool
	*table
}

func (x hashMap) view(t *table, f form, d depth) tableView {
	v := tableView{pairType: &x.typ.forms[f], cells: object(t.text.cells.Get()), depth: d, form: f, table: t}
	if entries := t.slots.Get(); !entries.IsNil() {
		v.first, v.length = elementsOf(x.m, entries), lengthOf(x.m, entries)
	}
	return v
}

func (v *tableView) entry(i int) unsafe.Pointer { return v.at(v.first, i) }

func (v *tableView) hashAt(i int) *hash { return (*hash)(v.entry(i)) }

// after returns the slot that a search goes to next.
func (v *tableView) after(i int) int {
	if i+1 == v.length {
		return 0
	}
	return i + 1
}

// room returns how many more entries fit.
func (v *tableView) room() int { return v.length*3/4 - v.count.get() - int(v.deleted) }

// claim counts one more entry, and returns the first slot from h's home on that holds none.
func (v *tableView) claim(h hash) int {
	i := h.home(v.depth, v.length)
	for *v.hashAt(i) > tombstone {
		i = v.after(i)
	}
	if *v.hashAt(i) == tombstone {
		v.deleted--
	}
	v.count++
	return i
}

// vacate empties a slot. It leaves a tombstone only if a search may have to go on past it.
func (v *tableView) vacate(m *gc.Mutator, i int) {
	v.clear(m, v.entry(i))
	v.count--
	if *v.hashAt(v.after(i)) != empty {
		*v.hashAt(i) = tombstone
		v.deleted++
		return
	}
	// The tombstones of a sealed table may be of entries that have moved, which debug mode watches.
	for ; i > 0 && *v.hashAt(i - 1) == tombstone && !v.sealed; i-- {
		*v.hashAt(i - 1) = empty
		v.deleted--
	}
}

// sweep visits the entries of a table whose hashes are in a part of its range. Whether a slot has
// such an entry is a branch that the processor cannot predict, so it gathers a batch without one.
type sweep struct {
	of     hashRange
	index  int // of the next slot to look at
	inside int // how many slots are left that are the homes of such hashes
	left   int // how many are left at all
	batch  [64]uint32
}

func (v *tableView) sweep(s *sweep, r hashRange) {
	first, last := hash(r.start).home(v.depth, v.length), hash(r.end-1).home(v.depth, v.length)
	s.of, s.index, s.inside, s.left = hashRange{max(r.start, uint64(tombstone)+1), r.end}, first, last-first, v.length
	if s.of.start >= s.of.end {
		s.left = 0
	}
}

// gather returns the indexes of the next few entries, or none at the end. An entry lies after its
// home, with no empty slot between.
func (v *tableView) gather(s *sweep) []uint32 {
	i, inside, left, n := s.index, s.inside, s.left, 0
	first, size, length, of := v.first, v.size, v.length, s.of
	for ; left > 0 && n < len(s.batch); left, inside = left-1, inside-1 {
		h := *(*hash)(unsafe.Add(first, uintptr(i)*size))
		if inside <= 0 && h == empty {
			left = 0
			break
		}
		s.batch[n] = uint32(i)
		n += one(of.contains(h))
		i++
		if i == length {
			i = 0
		}
	}
	s.index, s.inside, s.left = i, inside, left
	return s.batch[:n]
}

// within yields the entries whose hashes are in r.
func (v *tableView) within(r hashRange) iter.Seq[unsafe.Pointer] {
	return func(yield func(unsafe.Pointer) bool) {
		var s sweep
		for v.sweep(&s, r); s.left > 0; {
			for _, i := range v.gather(&s) {
				if !yield(v.entry(int(i))) {
					return
				}
			}
		}
	}
}

// copyEntries adds the entries of another table whose hashes are in r, and for which there must
// be room. If the two do not share their text, it copies that too.
func (x hashMap) copyEntries(to, from *tableView, r hashRange) {
	if to.length == 0 {
		return
	}
	// An entry that has its whole key stays as it is, unless the form changes.
	movesText := x.typ.keys == textKeys && (to.form != from.form || to.cells != from.cells)
	for e := range from.within(r) {
		copied := to.entry(to.claim(*(*hash)(e)))
		switch {
		case to.form != from.form:
			x.reform(to, copied, from, e)
		case to.holdsReferences || core.RaceEnabled:
			to.copy(x.m, copied, e, 1)
		default:
			copy(bytesAt(copied, to.size), bytesAt(e, to.size))
		}
		if movesText && (to.form != from.form || from.isSpilled(e)) {
			to.setText(x.m, copied, asText(from.textOf(x.m, e)))
		}
	}
}

// reform copies an entry's hash and value to an entry of another form.
func (x hashMap) reform(to *tableView, copied unsafe.Pointer, from *tableView, e unsafe.Pointer) {
	c := coreOf(x.m)
	from.settle(x.m, e, 1)
	start := len(c.Undo)
	c.Undo = append(c.Undo, make([]byte, (to.size+7)&^7)...)
	whole := unsafe.Pointer(&c.Undo[start])
	*(*hash)(whole) = *(*hash)(e)
	copy(bytesAt(unsafe.Add(whole, to.valueOffset), to.valueSize), bytesAt(unsafe.Add(e, from.valueOffset), to.valueSize))
	to.copy(x.m, copied, whole, 1)
	c.Undo = c.Undo[:start]
}

// removeEntries removes the entries whose hashes are in r. It leaves their text uncounted, so the
// table must be one that takes no more keys.
func (x hashMap) removeEntries(v *tableView, r hashRange) {
	for e := range v.within(r) {
		if v.holdsReferences {
			v.clear(x.m, e)
		}
		*(*hash)(e) = tombstone
		v.count, v.deleted = v.count-1, v.deleted+1
		retire(x.m, e, v.size, x.typ.value)
	}
}

// retireEntries is retire for a table whose entries have all moved.
func (x hashMap) retireEntries(v *tableView) {
	retire(x.m, v.first, uintptr(v.length)*v.size, x.typ.value)
}

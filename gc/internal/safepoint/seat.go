package safepoint

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"github.com/heapkit/heapkit/internal/asm"
)

// Seat is a running goroutine's place in the world. Its owner word says who has it:
//
//	free          nobody           sit: id
//	id            that goroutine   Leave: free     Lead: id + awaited
//	id + awaited  the same         Leave: free, and a pause that waits for it is told
//	retired       nobody, for good
type Seat[M any] struct {
	// Mutator is what a pause finds here. Only the seat's owner may replace it.
	Mutator *M

	owner    atomic.Uintptr
	used     bool // since the last Prune
	children [1 << childBits]atomic.Pointer[Seat[M]]
	_        cpu.CacheLinePad
}

// A goroutine's id is even and not zero, so these are no id's.
const (
	free    = 0
	awaited = 1
	retired = awaited
)

// Awaited reports whether a pause is waiting for the seat, or was until it was called off.
func (s *Seat[M]) Awaited() bool { return s.owner.Load()&awaited != 0 }

const (
	rootBits  = 5
	childBits = 2
)

// seats is a trie. A goroutine's hash spells one path from a root, and it takes the first free
// seat on that. So it looks at a few seats however many there are, and finds any that it
// holds already.
type seats[M any] struct {
	roots [1 << rootBits]atomic.Pointer[Seat[M]]
	_     cpu.CacheLinePad

	// A seat is added or removed under the heap's lock. When that is held for long, the mutators
	// that wait for it keep their seats, and every other goroutine would add one. So those wait
	// their turn at adding instead, and most then find a seat free.
	heapLock   sync.Locker
	adding     sync.Mutex
	newMutator func() *M
}

// path is the part of a goroutine's hash that is still to be followed.
type path uint64

func pathOf(id asm.GoroutineID) path { return path(id) * 0x9e3779b97f4a7c15 }

func (p *path) next(bits uint) path {
	branch := *p >> (64 - bits)
	*p <<= bits
	return branch
}

// find returns the first free seat on a goroutine's path, or else nil and the end of the path.
// held says that the goroutine has a seat.
func (t *seats[M]) find(id asm.GoroutineID) (first *Seat[M], end *atomic.Pointer[Seat[M]], held bool) {
	p := pathOf(id)
	end = &t.roots[p.next(rootBits)]
	for s := end.Load(); s != nil; s = end.Load() {
		owner := s.owner.Load()
		held = held || owner&^awaited == uintptr(id)
		if first == nil && owner == free {
			first = s
		}
		end = &s.children[p.next(childBits)]
	}
	return first, end, held
}

// sit takes a seat. If the goroutine has one already and may not have another, it returns nil.
func (t *seats[M]) sit(id asm.GoroutineID, another bool) *Seat[M] {
	for {
		switch s, _, held := t.find(id); {
		case held && !another:
			return nil
		case s == nil:
			t.extend(id)
		case s.owner.CompareAndSwap(free, uintptr(id)):
			return s
		}
	}
}

func (t *seats[M]) extend(id asm.GoroutineID) {
	t.adding.Lock()
	defer t.adding.Unlock()
	if s, _, _ := t.find(id); s != nil {
		return
	}
	t.heapLock.Lock()
	defer t.heapLock.Unlock()
	if s, end, _ := t.find(id); s == nil {
		end.Store(&Seat[M]{Mutator: t.newMutator()})
	}
}

// Seats yields every seat, free or not.
func (t *seats[M]) Seats(yield func(*Seat[M]) bool) { visit(t.roots[:], yield) }

func visit[M any](links []atomic.Pointer[Seat[M]], yield func(*Seat[M]) bool) bool {
	for i := range links {
		if s := links[i].Load(); s != nil && (!yield(s) || !visit(s.children[:], yield)) {
			return false
		}
	}
	return true
}

// Prune removes the seats that nobody has used since it was last called, but for the roots
// and those above a seat that stays. It needs the world stopped, the heap's lock, and their
// mutators to hold nothing.
func (t *seats[M]) Prune() {
	for i := range t.roots {
		if root := t.roots[i].Load(); root != nil {
			root.pruneChildren()
		}
	}
}

// pruneChildren reports whether none is left. A goroutine may have found a seat and be about
// to take it, so a seat is retired before it is unlinked.
func (s *Seat[M]) pruneChildren() bool {
	none := true
	for i := range s.children {
		switch child := s.children[i].Load(); {
		case child == nil:
		case child.pruneChildren() && !child.used && child.owner.CompareAndSwap(free, retired):
			s.children[i].Store(nil)
		default:
			child.used, none = false, false
		}
	}
	return none
}

func taken(owner uintptr) bool { return owner != free && owner != retired }

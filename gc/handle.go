package gc

// Handle is a local root. It follows its object through every move, until its
// [Scope] is closed or its Do returns. Making one takes no lock.
type Handle[T any] struct {
	m      *Mutator
	index  uint32
	serial uint32
}

type handleSlot struct {
	ref    Ref
	serial uint32 // tells this handle from an earlier one in its place
}

// NewHandle returns a handle that holds p.
func NewHandle[T any](m *Mutator, p Ptr[T]) Handle[T] {
	m.checkHeld(Ref(p))
	m.serial++
	m.handles = append(m.handles, handleSlot{Ref(p), m.serial})
	return Handle[T]{m, uint32(len(m.handles) - 1), m.serial}
}

// Get returns what the handle holds.
func (h Handle[T]) Get(m *Mutator) Ptr[T] { return Ptr[T](*m.handle(h.m, h.index, h.serial)) }

// Set makes the handle hold p.
func (h Handle[T]) Set(m *Mutator, p Ptr[T]) {
	m.checkHeld(Ref(p))
	*m.handle(h.m, h.index, h.serial) = Ref(p)
}

var errStaleHandle = misuse("a handle was used after its scope or Do ended, inside Blocking, or by another mutator")

func (m *Mutator) handle(owner *Mutator, index, serial uint32) *Ref {
	if owner != m || !m.running || int(index) >= len(m.handles) || m.handles[index].serial != serial {
		panic(errStaleHandle)
	}
	return &m.handles[index].ref
}

// Scope is the lifetime of the handles that are made while it is open.
type Scope struct {
	m       *Mutator
	handles int
}

// OpenScope opens a scope. Scopes nest.
func (m *Mutator) OpenScope() Scope { return Scope{m, len(m.handles)} }

// Close releases the handles that were made since the scope was opened.
func (s Scope) Close() {
	s.m.mustRun()
	s.m.handles = s.m.handles[:min(s.handles, len(s.m.handles))]
}

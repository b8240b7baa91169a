package goheap

// How a Go program is kept in klasses, objects and roots:
//
//   - An object has Go's own layout after a header of 16 bytes. A pointer's eight bytes are a
//     reference and then the offset in its target at which it points.
//   - The hash in an object's mark word is the size of its slot in Go's heap, in words.
//   - A klass's GoType is its [Role].
//   - What holds pointers outside the heap has a stand-in, whose size is zero.
//   - A pointer that leaves the heap leads to the one object of [RoleOutside], which holds the
//     text of the strings there, which are mostly constants.

import (
	"encoding/binary"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Origin is that of a heap which [Program.Read] made.
const Origin = "Go"

// Role says what the objects of a klass are. It is stored in snapshots.
type Role string

// The roles of objects.
const (
	RoleProgram       Role = "go:program" // a type of the program's or of its dependencies'
	RoleLibrary       Role = "go:library" // a type of the standard library's, or one without a name
	RoleString        Role = "go:string"  // the bytes of strings, up to the last that one uses
	RoleTiny          Role = "go:tiny"    // a block that small objects without pointers share
	RoleUntyped       Role = "go:untyped"
	RoleWide          Role = "go:wide" // an array of more than 2^32 small elements, kept as words
	RoleClosure       Role = "go:closure"
	RoleMap           Role = "go:map"
	RoleMapIndex      Role = "go:map index" // a directory or a table
	RoleMapGroup      Role = "go:map group" // has the fields key[i] and elem[i]
	RoleTrieNode      Role = "go:trie node" // of a sync.Map; an entry has the fields key and value
	RoleChannel       Role = "go:channel"
	RoleChannelBuffer Role = "go:channel buffer"
)

// The roles of stand-ins. A value in static data or on a stack that a pointer leads to has a
// stand-in too, with the klass of its type.
const (
	RoleVariable        Role = "go:variable" // its klass is named "var " and then the variable
	RoleLibraryVariable Role = "go:library variable"
	RoleRuntimeVariable Role = "go:runtime variable"
	RoleGoroutine       Role = "go:goroutine"
	RoleFrames          Role = "go:frames" // those of a goroutine's frames that hold something, from the innermost
	RoleFrame           Role = "go:frame"  // its klass is named "frame of " and then the function
	RoleOutside         Role = "go:outside"
	RoleFacts           Role = "go:facts"
)

// What the names of some klasses begin with.
const (
	VariablePrefix = "var "
	FramePrefix    = "frame of "
	BoxedPrefix    = "boxed " // a string, slice, map or channel that is an object of its own, as in an interface
)

// The kinds of root, besides [walker.RootGlobal] and [walker.RootFinalizer].
const (
	RootGoroutine  walker.RootKind = "goroutine"
	RootTimers     walker.RootKind = "timers"
	RootCleanup    walker.RootKind = "cleanup"
	RootWeakHandle walker.RootKind = "weak handle"
	RootStaticData walker.RootKind = "static data" // a word that belongs to no variable
	RootRuntime    walker.RootKind = "runtime"     // a thread's system stack, or the allocator's current block
	RootCapture    walker.RootKind = "Go capture"  // the objects of RoleFacts and RoleOutside
)

// The Targets of the references that have a length. It is in the word after them.
const (
	TargetString = "string"
	TargetSlice  = "slice"
)

// The fields of a goroutine's stand-in, and of a frame's besides its variables.
const (
	FieldID        = "id"
	FieldStackSize = "stack"
	FieldFunction  = "function"
	FieldState     = "state"
	FieldStartedAt = "startedAt"
	FieldTrace     = "trace" // a call to a line, from the innermost
	FieldG         = "g"
	FieldFrames    = "frames"
	FieldDepth     = "<depth>" // the line of the trace
	// These hold what the compiler has kept no name for.
	FieldTemporary = "<temporary>"
	FieldMap       = "<map>"
	FieldSent      = "<value to send>"
)

// The fields of the facts.
const (
	FieldVersion        = "version"
	FieldGarbageObjects = "garbageObjects" // allocated, but not reachable, and so not in the heap
	FieldGarbageBytes   = "garbageBytes"
	FieldUntypedBytes   = "untypedBytes"
	FieldGoroutines     = "goroutines"
	FieldStackBytes     = "stackBytes"
)

// Body is the offset in an object of what Go has at offset zero.
const Body = layout.ArrayHeader

// LongestConstant is how much of a string outside the heap is kept.
const LongestConstant = 256

// SizeOf returns the size of the object at a in Go's heap.
func SizeOf(mem layout.Memory, a layout.Addr) layout.Size {
	return layout.Size(mem.Mark(a).Hash()) * goexe.WordSize
}

// Ptr is a pointer of Go's.
type Ptr struct {
	Ref    layout.Ref
	Offset layout.Size // from the target's Body
}

// PtrAt returns the pointer in a slot, which must have eight bytes.
func PtrAt(mem layout.Memory, slot layout.Addr) Ptr {
	return Ptr{*mem.Slot(slot), layout.Size(binary.LittleEndian.Uint32(mem.Bytes(layout.SpanOf(slot+layout.RefSize, 4))))}
}

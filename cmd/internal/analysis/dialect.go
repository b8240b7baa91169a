package analysis

import (
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Dialect is all that differs between the heaps of a JVM, of Go and of heapkit. Each has
// a package below this one, and package dialects alone tells which a heap is.
type Dialect interface {
	Traits() Traits
	// ClassName returns the name by which a person knows a class.
	ClassName(class string) string
	Klass(*layout.Klass) KlassTraits
	// Size returns the size that an object had in the program that made it. That of a
	// stand-in, which is there only to hold pointers, is zero, and it counts as no object.
	Size(walker.Object) layout.Size
	// Standalone returns the heap in the form to collect or to save.
	Standalone() *walker.Heap
	// Bind returns the part of the dialect that needs the heap's objects indexed.
	Bind(*Heap) Model
}

// Traits are the facts about a dialect's heap as a whole.
type Traits struct {
	Title string // what the heap is, as in "JVM dump"
	// Host is where the objects had the sizes of [Dialect.Size], as in "the JVM". It is
	// empty if those are the heap's own.
	Host string
	// Sizes says by which rules the host sizes its objects, if that takes saying.
	Sizes string
	// JVMSizes has the same for JSON, or is nil.
	JVMSizes *hprof.Sizes
	// Remarks are lines for the heading of a report.
	Remarks []string
	Static  string // the word before a static variable's name, with its space
	Thread  string // what a thread is called; empty if the heap has none
	// Outlasting names what leaves a stack no share in an object, as in "a package's variable".
	Outlasting string
	// StandIns says that some objects have no size.
	StandIns bool
	// Graded says that objects can be retained less than strongly.
	Graded bool
	// LongSearches says that finding a few paths tends to visit most objects.
	LongSearches bool
	// Expressions says that a path reads as source code, and is worth a line as such.
	Expressions bool
	// ParallelArrays says that an object with several large arrays is one collection.
	ParallelArrays bool
	// FlatParts says that no collection lies inside the parts of another, so that only the
	// first step into one says anything.
	FlatParts bool
}

// KlassTraits are the facts about the objects of one klass.
type KlassTraits struct {
	Label string // names them for a person
	// Statics names the class or the variable whose static storage the object is.
	Statics string
	// Program says that the program's own source declares the fields, and Library that a
	// programmer would not find the class there.
	Program, Library bool
	Collection       bool // a path that has left the program's fields ends at it
	MapStorage       bool // a map's pieces of one class name share a row
	Encoded          bool // its one field is named after an encoding, which is not for reading
	// Bystander says that its references give it no share in what others hold too.
	Bystander bool
	// Incidental says that some of its edges may be no reason for their target to live.
	// [Model.IsIncidental] tells which.
	Incidental bool
}

// Rules say which objects keep which alive.
type Rules interface {
	Roots() []walker.Root
	// Holds visits the edges that retain, and Edges all of them.
	Holds(layout.Ref, heapgraph.Visitor)
	Edges(layout.Ref, heapgraph.Visitor)
	Link(from walker.Object, slot layout.Addr) hprof.Strength
	Reach(layout.Ref) hprof.Strength
	FieldAt(from walker.Object, slot layout.Addr) string
}

// Model is a dialect that is bound to a heap. Each embeds [Plain], and overrides what differs.
type Model interface {
	Rules() Rules
	// SizeOf is [Dialect.Size] for a caller that has not read the header, and asks of every object.
	SizeOf(layout.Ref) layout.Size
	Speech
	Holders
}

// Speech writes objects and edges as the program's source would.
type Speech interface {
	// IsPart reports whether from leads to a piece of a collection's machinery.
	IsPart(from heapgraph.Step, to layout.Ref) bool
	// Via names the way along steps, of which all but the first are parts. Without keys,
	// it has [AnyElement] for each.
	Via(steps []heapgraph.Step, keys bool) string
	// Key returns the key of the map entry whose value such steps lead to, or "".
	Key(steps []heapgraph.Step) string
	// Describe is [Heap.Summary] for an object whose path may be asked for.
	Describe(layout.Ref) string
	// Chars returns the characters of an object that is a string.
	Chars(layout.Ref) (Chars, bool)
	// Value shows the value of a type in a slot, and says how many bytes it takes.
	Value(at heapgraph.Step, t layout.Type) (string, layout.Size)
	// Roles returns the role of each object by its number, or nil if none has one, and
	// RoleName the name under which objects of a klass count in a role.
	Roles() []Role
	RoleName(*layout.Klass, Role) string
}

// Role tells apart the objects of one klass by what they are used for. Zero is no role.
type Role uint8

// Holders says who is to answer for memory.
type Holders interface {
	// Origins returns the roots at which paths may start.
	Origins() []Origin
	// RootName names a root as briefly as the program's source would, and RootFamily
	// describes it in the same way for all that are like it.
	RootName(walker.Root) string
	RootFamily(walker.Root) string
	// IsIncidental reports whether an edge is no reason for its target to live. Such a
	// target becomes a root of the last rank.
	IsIncidental(from heapgraph.Step, to layout.Ref) bool
	// Claim gives subtrees to the holders that only this dialect has.
	Claim(*Attribution)
	// Remark adds to suspects what only this dialect can say. of gives an object's, or nil.
	Remark(of func(layout.Ref) *Suspect)
	// Garbage explains the objects that no root leads to.
	Garbage(unreachable walker.Tally) []Omission
	// Threads returns the limit threads that hold most, how many there are, and the heap's totals.
	Threads(limit int) (largest []Thread, all int, totals Totals)
	// Loaders returns the class loaders, the one that retains most first, or nil.
	Loaders() []Loader
}

// Omission is some objects that are in no dominator tree.
type Omission struct {
	walker.Tally
	Reason string // follows "objects that"
}

// Thread is a thread or a group of goroutines, and what nothing else holds.
type Thread struct {
	Name, Title string // as JSON and as text give it
	Object      layout.Ref
	// Bytes counts its locals, its thread-locals and the fields of its object.
	Bytes, ThreadLocals layout.Size
	// Frames are its stack from the innermost. A frame without a name follows
	// them if the heap does not say where some locals are.
	Frames []Frame
	// A group has the number of its goroutines, their stacks' size, and the go statement that started them.
	Count     int
	Stacks    layout.Size
	StartedAt string
}

// Frame is a call in progress, and what it keeps alive.
type Frame struct {
	Name  string
	Bytes layout.Size
	// Locals are those that no outer frame has and nothing but stacks holds, the largest first.
	Locals []Local
}

// Local is an object in a local variable.
type Local struct {
	Name     string // empty if unknown
	Ref      layout.Ref
	Retained layout.Size
}

// Loader is a class loader. Its Sum counts itself, its classes and their instances.
type Loader struct {
	Ref  layout.Ref // nil for the boot loader
	Name string
	heapgraph.Sum
	Classes []string // by name
	// Copies counts the classes whose name another loader has defined too.
	Copies int
}

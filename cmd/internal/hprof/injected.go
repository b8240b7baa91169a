package hprof

import "github.com/heapkit/heapkit/layout"

// injection is the fields that HotSpot adds to a class for its own use. They take
// room in every instance, but a dump does not list them.
type injection struct {
	// marker is a field that the class declares only in the releases that inject
	// these. Other virtual machines have classes of the same names.
	marker string
	fields []layout.Type // in the order in which they are placed
}

// nativePointer is the type of a field that points outside the heap.
const nativePointer = layout.Int64

// injections covers, by name, the classes of which a program can have very many objects.
var injections = map[string]injection{
	// Its klass and its array's, two sizes, and its protection domain, signers and source file.
	className: {"classRedefinedCount", []layout.Type{
		nativePointer, nativePointer, layout.Int32, layout.Int32, layout.Reference, layout.Reference, layout.Reference,
	}},
	// From JDK 19, the state that JVMTI and Flight Recorder keep for a thread.
	"java.lang.Thread": {"holder", []layout.Type{nativePointer, layout.Int32, layout.Int16, layout.Bool}},
	// From JDK 24, its place in the queue of a monitor.
	virtualThreadName: {"onWaitingList", []layout.Type{nativePointer}},
	// Where it resumes, the room that thawing needs, its flags, its count of locks, and its continuation.
	stackChunkName: {"sp", []layout.Type{nativePointer, layout.Int32, layout.Int8, layout.Int8, layout.Reference}},
}

// inject makes room for the fields that HotSpot adds to k, whose own fields p has placed.
func (p *packer) inject(k *layout.Klass, sizes Sizes) {
	added, known := injections[k.Name]
	if !known {
		return
	}
	if _, applies := k.Field(added.marker); applies {
		for _, t := range added.fields {
			p.place(sizes.width(t))
		}
	}
}

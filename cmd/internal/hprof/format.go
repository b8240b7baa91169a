package hprof

import (
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// A dump is a header and then records. All numbers are big-endian.
//
//	header  "JAVA PROFILE 1.0.x" NUL | ID size 4 | time 8
//	record  tag 1 | time 4 | length 4 | body
//
// The body of a heap record is a run of sub-records, each a tag and then a
// body whose length follows from its contents.
const (
	magic        = "JAVA PROFILE "
	recordHeader = 9
)

// id names an object, a class, a string or a stack frame. Zero is null.
type id uint64

// The tags of records.
const (
	tagString      = 0x01
	tagLoadClass   = 0x02
	tagFrame       = 0x04
	tagTrace       = 0x05
	tagHeap        = 0x0C
	tagHeapSegment = 0x1C
	tagHeapEnd     = 0x2C
)

// The tags of sub-records, besides those in rootFormats.
const (
	subSystemClass = 0x05
	subThread      = 0x08
	subClass       = 0x20
	subInstance    = 0x21
	subObjectArray = 0x22
	subArray       = 0x23
	subUnreachable = 0x90 // Android: an object that no root leads to
	subAbsentArray = 0xC3 // Android: a primitive array without its contents
	subHeapInfo    = 0xFE // Android: which heap the next objects are in
	subUnknownRoot = 0xFF
)

// noFrame is the depth of a root whose frame is unknown.
const noFrame = 1<<32 - 1

// rootFormat says what follows the object's ID in a root's sub-record.
type rootFormat struct {
	kind   walker.RootKind
	handle bool // the ID of a JNI handle
	thread bool // a thread's serial number
	detail bool // a depth in its stack, or for subThread the stack's serial number
}

var rootFormats = [256]rootFormat{
	subUnknownRoot: {kind: "unknown"},
	0x01:           {kind: "JNI global", handle: true},
	0x02:           {kind: "JNI local", thread: true, detail: true},
	0x03:           {kind: RootFrame, thread: true, detail: true},
	0x04:           {kind: "native stack", thread: true},
	subSystemClass: {kind: RootSystemClass},
	0x06:           {kind: "thread block", thread: true},
	0x07:           {kind: "monitor"},
	subThread:      {kind: RootThread, thread: true, detail: true},
	0x89:           {kind: "interned string"},
	0x8A:           {kind: "finalizing"},
	0x8B:           {kind: "debugger"},
	0x8C:           {kind: "reference cleanup"},
	0x8D:           {kind: "VM internal"},
	0x8E:           {kind: "JNI monitor", thread: true, detail: true},
}

// basic is the type of a value in a dump.
type basic uint8

const (
	typeObject  basic = 2
	typeBoolean basic = 4
	typeChar    basic = 5
	typeFloat   basic = 6
	typeDouble  basic = 7
	typeByte    basic = 8
	typeShort   basic = 9
	typeInt     basic = 10
	typeLong    basic = 11
)

var basics = [typeLong + 1]struct {
	name       string
	descriptor byte
	layout.Type
}{
	typeObject:  {objectName, 'L', layout.Reference},
	typeBoolean: {"boolean", 'Z', layout.Bool},
	typeChar:    {"char", 'C', layout.Char},
	typeFloat:   {"float", 'F', layout.Float32},
	typeDouble:  {"double", 'D', layout.Float64},
	typeByte:    {"byte", 'B', layout.Int8},
	typeShort:   {"short", 'S', layout.Int16},
	typeInt:     {"int", 'I', layout.Int32},
	typeLong:    {"long", 'J', layout.Int64},
}

func (t basic) isPrimitive() bool { return typeBoolean <= t && t <= typeLong }

// size returns the bytes that a value takes in a heap.
func (t basic) size() layout.Size { return basics[t].Size() }

// width returns the bytes that a value takes in a dump.
func (t basic) width(idSize int) int {
	if t == typeObject {
		return idSize
	}
	return int(t.size())
}

// The classes that have a meaning of their own.
const (
	objectName    = "java.lang.Object"
	className     = "java.lang.Class"
	referenceName = "java.lang.ref.Reference"
	stringName    = "java.lang.String"
	systemName    = "java.lang.System"
	offsetsName   = "java.lang.Class$Atomic"
	referentField = "referent"
)

// headerPrefix begins the names of the two fields of java.lang.Object as which
// ART dumps an object's header.
const headerPrefix = "shadow$_"

// origin is the Origin of a loaded heap.
const origin = "hprof"

package hprof

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// builder writes dumps for tests. It shares no code with Write.
type builder struct {
	idSize  int
	out     []byte
	pending []byte // sub-records for the next heap record
	strings map[string]id
	serial  uint32
}

func newBuilder(idSize int) *builder {
	b := &builder{idSize: idSize, strings: map[string]id{}}
	b.out = b.encode("JAVA PROFILE 1.0.2\x00", uint32(idSize), uint64(0))
	return b
}

// encode writes each value in as many bytes as its type has; an int is a tag.
func (b *builder) encode(values ...any) (out []byte) {
	for _, v := range values {
		switch v := v.(type) {
		case int:
			out = append(out, byte(v))
		case id:
			out = append(out, binary.BigEndian.AppendUint64(nil, uint64(v))[8-b.idSize:]...)
		case string:
			out = append(out, v...)
		default:
			var err error
			if out, err = binary.Append(out, binary.BigEndian, v); err != nil {
				panic(fmt.Sprintf("cannot encode a %T", v))
			}
		}
	}
	return out
}

func (b *builder) record(tag int, values ...any) {
	body := b.encode(values...)
	b.out = append(b.out, b.encode(tag, uint32(0), uint32(len(body)), body)...)
}

func (b *builder) sub(values ...any) { b.pending = append(b.pending, b.encode(values...)...) }

func (b *builder) segment() {
	b.record(tagHeapSegment, b.pending)
	b.pending = nil
}

func (b *builder) finish() []byte {
	b.segment()
	b.record(tagHeapEnd)
	return b.out
}

func (b *builder) str(s string) id {
	if b.strings[s] == 0 {
		b.strings[s] = id(len(b.strings) + 1)
		b.record(tagString, b.strings[s], s)
	}
	return b.strings[s]
}

// decl is a field, or with a value a static.
type decl struct {
	name  string
	typ   basic
	value any
}

func field(name string, typ basic) decl { return decl{name: name, typ: typ} }

func (b *builder) class(key id, name string, super, loader id, decls ...decl) {
	b.serial++
	b.record(tagLoadClass, b.serial, key, uint32(0), b.str(name))
	var statics, fields []any
	for _, d := range decls {
		if d.value != nil {
			statics = append(statics, b.str(d.name), d.typ, d.value)
		} else {
			fields = append(fields, b.str(d.name), d.typ)
		}
	}
	b.sub(subClass, key, uint32(0), super, loader, id(0), id(0), id(0), id(0), uint32(0), uint16(0),
		uint16(len(statics)/3), b.encode(statics...), uint16(len(fields)/2), b.encode(fields...))
}

func (b *builder) instance(key, class id, values ...any) {
	body := b.encode(values...)
	b.sub(subInstance, key, uint32(0), class, uint32(len(body)), body)
}

func (b *builder) objects(key, class id, elements ...any) {
	b.sub(subObjectArray, key, uint32(0), uint32(len(elements)), class, b.encode(elements...))
}

func (b *builder) array(key id, t basic, elements any) {
	body := b.encode(elements)
	b.sub(subArray, key, uint32(0), uint32(len(body)/int(t.size())), t, body)
}

// The classes of the sample.
const (
	objectID id = 0x1000 + 8*iota
	stringID
	threadID
	nodeID
	nodesID
	referenceID
	weakID
	loaderID
	pluginID
	unusedID
)

// sample returns a small dump with one of most things.
func sample(idSize int) []byte {
	b := newBuilder(idSize)
	b.instance(0x100, nodeID, id(0x108), int64(-2), int8(7), 1.5) // before its class
	b.class(objectID, "java/lang/Object", 0, 0)
	b.class(stringID, "java/lang/String", objectID, 0, field("value", typeObject), field("coder", typeByte))
	b.class(threadID, "java/lang/Thread", objectID, 0, field("name", typeObject))
	for range 2 {
		b.class(nodeID, "app/Node", objectID, 0,
			field("next", typeObject), field("key", typeLong), field("flag", typeByte), field("weight", typeDouble),
			decl{"all", typeObject, id(0x200)}, decl{"count", typeInt, int32(2)}, decl{"gone", typeObject, id(0xDEAD0)})
	}
	b.class(nodesID, "[Lapp/Node;", objectID, 0)
	b.class(referenceID, "java/lang/ref/Reference", objectID, 0, field("referent", typeObject))
	b.class(weakID, "java/lang/ref/WeakReference", referenceID, 0)
	b.class(loaderID, "app/Loader", objectID, 0)
	b.class(pluginID, "app/Plugin", objectID, 0x400, decl{"cache", typeObject, id(0x410)})
	b.class(unusedID, "app/Unused", objectID, 0)
	b.segment()
	b.segment()
	b.sub(subHeapInfo, uint32('A'), b.str("app"))
	b.instance(0x108, nodeID, id(0xDEAD8), int64(3), int8(0), 0.0)
	b.objects(0x200, nodesID, id(0x100), id(0), id(0x108))
	b.array(0x210, typeByte, []byte("main"))
	b.array(0x218, typeChar, []uint16{'h', 0x20AC})
	b.instance(0x220, stringID, id(0x210), int8(0))
	b.instance(0x230, threadID, id(0x220))
	b.instance(0x300, weakID, id(0x310))
	b.instance(0x310, unusedID)
	b.instance(0x400, loaderID)
	b.instance(0x408, pluginID)
	b.array(0x410, typeLong, []int64{1 << 40, -1})
	b.record(tagFrame, id(9), b.str("run"), id(0), id(0), uint32(4), uint32(42))
	b.record(tagTrace, uint32(5), uint32(1), uint32(1), id(9))
	for range 2 {
		b.sub(subThread, id(0x230), uint32(1), uint32(5))
		b.sub(0x05, nodeID)
	}
	b.sub(0x03, id(0x408), uint32(1), uint32(0))
	b.sub(0x01, id(0x300), id(1))
	b.sub(subUnknownRoot, id(0))
	b.sub(subUnknownRoot, id(0xDEAD0))
	b.sub(subUnreachable, id(0x218))
	return b.finish()
}

// gzipped compresses data in members of the given size.
func gzipped(data []byte, member int) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	for part := range slices.Chunk(data, member) {
		w.Reset(&out)
		_, _ = w.Write(part)
		_ = w.Close()
	}
	return out.Bytes()
}

func tryLoad(data []byte, opts Options) (*Dump, error) {
	return Load(bytes.NewReader(data), int64(len(data)), opts)
}

func tryStats(data []byte, opts Options) (*Census, error) {
	return Stats(bytes.NewReader(data), int64(len(data)), opts)
}

// mustLoad loads a dump, checks the heap, and checks that Stats agrees with it.
func mustLoad(t testing.TB, data []byte, opts Options) *Dump {
	t.Helper()
	d, err := tryLoad(data, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = d.Close() })
	census, err := tryStats(data, opts)
	if err != nil {
		t.Fatal(err)
	}
	checkHeap(t, d.JVM, census)
	return d
}

func checkHeap(t testing.TB, j *JVM, census *Census) {
	t.Helper()
	h := j.Heap
	if err := walker.Verify(h); err != nil {
		t.Fatal(err)
	}
	histogram, err := walker.NewHistogram(h)
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "the total of Stats", census.Objects, j.Census().Objects)
	equal(t, "the sizes of Stats", census.Sizes, j.Sizes)
	if !j.resized {
		equal(t, "the heap's total", histogram.Objects, census.Objects)
	}
	if classes := j.Census().Classes; !slices.Equal(census.Classes, classes) {
		t.Fatalf("Stats counts\n%v\nbut the heap has\n%v", census.Classes, classes)
	}
}

// view is an object of a heap.
type view struct {
	heap  *walker.Heap
	addr  layout.Addr
	klass *layout.Klass
}

func viewOf(h *walker.Heap, r layout.Ref) view {
	return view{h, r.Addr(), h.Klasses.Klass(*h.Memory.Klass(r.Addr()))}
}

func (v view) length() uint32 { return *v.heap.Memory.Length(v.addr) }

func (v view) at(name string) layout.Addr {
	f, ok := v.klass.Field(name)
	if !ok {
		panic(v.klass.Name + " has no field " + name)
	}
	return v.addr.Add(f.Offset)
}

func (v view) ref(name string) layout.Ref { return *v.heap.Memory.Slot(v.at(name)) }
func (v view) follow(name string) view    { return viewOf(v.heap, v.ref(name)) }

func read[T any](h *walker.Heap, a layout.Addr) T { return *(*T)(h.Memory.Pointer(a)) }

func objectsOf(h *walker.Heap) (all []view) {
	for o, err := range walker.Walk(h) {
		if err != nil {
			panic(err)
		}
		if !o.IsFiller() {
			all = append(all, view{h, o.Addr, o.Klass})
		}
	}
	return all
}

// first returns the first object that Describe gives the name.
func first(t testing.TB, h *walker.Heap, name string) view {
	t.Helper()
	for _, v := range objectsOf(h) {
		if Describe(v.klass) == name {
			return v
		}
	}
	t.Fatalf("the heap has no %s", name)
	return view{}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

package browser

import "encoding/binary"

const markup = `<img src=x onerror="console.error(1)"><!--<script>`

func encode(values ...any) (b []byte) {
	for _, v := range values {
		b, _ = binary.Append(b, binary.BigEndian, v)
	}
	return b
}

// hprof is a dump with 4-byte IDs.
type hprof []byte

func newHPROF() hprof { return encode([]byte("JAVA PROFILE 1.0.2\x00"), uint32(4), uint64(0)) }

func (h *hprof) record(tag uint8, values ...any) {
	body := encode(values...)
	*h = append(*h, encode(tag, uint32(0), uint32(len(body)), body)...)
}

// class names the class with an ID.
func (h *hprof) class(id uint32, name string) {
	h.record(0x01, id, []byte(name))
	h.record(0x02, id, id, uint32(0), id)
}

// leakingDump returns a dump in which a static holds three texts, beside much garbage.
// Every name and text holds markup.
func leakingDump() []byte {
	const class, arrayClass, static, array, text, garbage uint32 = 1, 2, 3, 10, 20, 30
	const typeObject, typeByte, none = uint8(2), uint8(8), uint32(0)
	out := newHPROF()
	out.class(class, "App"+markup)
	out.class(arrayClass, markup+"[]")
	out.record(0x01, static, []byte("CACHE"+markup))
	heap := encode(uint8(0x05), class, uint8(0x20), class, [8]uint32{}, uint16(0), uint16(1), static, typeObject, array, uint16(0))
	// Most of the array is nil, so that it is nearly all that the class retains.
	heap = append(heap, encode(uint8(0x22), array, none, uint32(100), arrayClass, [100]uint32{text, text + 1, text + 2})...)
	for id := text; id < text+3; id++ {
		heap = append(heap, encode(uint8(0x23), id, none, uint32(len(markup)), typeByte, []byte(markup))...)
	}
	heap = append(heap, encode(uint8(0x23), garbage, none, uint32(1e6), typeByte, make([]byte, 1e6))...)
	out.record(0x0C, heap)
	return out
}

// dump returns an HPROF dump of object arrays, in classes that have fewer
// objects the larger these are. Each array holds the next of its class.
func dump() []byte {
	out := newHPROF()
	var heap []byte
	id := uint32(100)
	for i, name := range []string{"Beta[]", markup + "[]", "Alpha[]", "Gamma[]"} {
		class, length := uint32(i+1), uint32(2)<<(2*i)
		out.class(class, name)
		heap = append(heap, encode(uint8(0xFF), id)...)
		for left := 16000 >> i; left > 0; left, id = left-1, id+1 {
			elements := make([]uint32, length)
			if left > 1 {
				elements[0] = id + 1
			}
			heap = append(heap, encode(uint8(0x22), id, uint32(0), length, class, elements)...)
		}
	}
	out.record(0x0C, heap)
	return out
}

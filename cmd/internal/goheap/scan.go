package goheap

// Scanning a value gives each of its pointers the view that its type implies.

func (t *tracer) scanAll(f *form, data []byte) {
	for ; uint64(len(data)) >= f.Size; data = data[f.Size:] {
		t.scan(f, data)
	}
}

func (t *tracer) scan(f *form, data []byte) {
	for _, l := range f.links() {
		t.follow(l, data)
	}
}

// follow follows one pointer of the value in data.
func (t *tracer) follow(l link, data []byte) {
	p := wordAt(data, l.offset)
	if p == 0 {
		return
	}
	after := func(words uint64) uint64 { return uint64(wordAt(data, l.offset+words*wordSize)) }
	var v view
	switch l.kind {
	case toValue:
		v = single(l.target)
	case toSlice:
		v = view{l.target, max(after(1), after(2)), true, true}
	case toString:
		v = view{t.forms.text, after(1), true, true}
	case toBuffer:
		v = view{form: l.target, isArray: true}
	case toClosure:
		v = t.closureAt(p)
	case toMap:
		v = single(t.forms.mapOf(l.target).header)
	case toChannel:
		v = t.channelAt(p)
	case toDirectory:
		v = single(l.target)
		if after(1) != 0 {
			v = view{form: t.forms.mapOf(l.target).directory, isArray: true}
		}
	case toReflected:
		descriptor := wordAt(data, l.offset-wordSize)
		if after(1)&uint64(t.exe.Constants["reflect.flagIndir"]) == 0 {
			t.pointDynamic(descriptor, p)
			return
		}
		if f := t.forms.described(descriptor); f != nil {
			v = single(f)
		}
	case toDynamic:
		t.pointDynamic(wordAt(data, l.offset-wordSize), p)
		return
	case toMethods:
		t.pointDynamic(address(t.peekNumber(wordAt(data, l.offset-wordSize), t.layout.descriptor.itabType)), p)
		return
	}
	t.pointSoon(p, v)
}

// pointDynamic follows the second word of an interface. A value that is one pointer is in that word itself.
func (t *tracer) pointDynamic(descriptor, p address) {
	switch f := t.forms.described(descriptor); {
	case f == nil:
		t.pointSoon(p, view{})
	case f.Size == wordSize && f.HasPointers:
		var word [wordSize]byte
		putWord(word[:], 0, p)
		t.scan(f, word[:])
	default:
		t.pointSoon(p, single(f))
	}
}

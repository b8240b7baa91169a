package hprof

// stacks is what a dump says about its threads and roots. A dump of many virtual
// threads has millions of frames and roots, so each takes only a few bytes.
type stacks struct {
	frames   frameTable // whose distinct frames are made from records in the end
	records  []frameRecord
	recordAt map[frameRecord]uint32
	traces   map[uint32][]id
	roots    []root
}

type frameRecord struct {
	method, file id
	class        uint32 // a serial number
	line         int32
}

type root struct {
	object         id
	thread, detail uint32
	tag            byte
}

const rootCost = 24

func newStacks() *stacks {
	return &stacks{recordAt: map[frameRecord]uint32{}, traces: map[uint32][]id{}}
}

func (m *metadata) readFrame(s *scanner, start int64) error {
	key, method, _, file := s.id(), s.id(), s.id(), s.id()
	record := frameRecord{method, file, s.u4(), int32(s.u4())}
	if !s.keeps() || m.stacks == nil {
		return nil
	}
	index, known := m.recordAt[record]
	if !known {
		index = uint32(len(m.records))
		m.records, m.recordAt[record] = append(m.records, record), index
		m.used += 3 * entryCost
	}
	return m.charge(m.frames.set(key, index), start)
}

func (m *metadata) readTrace(s *scanner, start int64) error {
	serial, _, depth := s.u4(), s.u4(), int64(s.u4())
	if length := depth * int64(s.idSize); length > s.limit-s.offset() {
		return s.overrun("a record", start)
	} else if m.stacks == nil {
		return nil
	}
	const usual = 1 << 10 // a depth that is believed before its frames have been read
	frames := make([]id, 0, min(depth, usual))
	for ; depth > 0 && s.err == nil; depth-- {
		frames = append(frames, s.id())
		if err := m.charge(8, start); err != nil {
			return err
		}
	}
	if s.keeps() {
		m.traces[serial] = frames
	}
	return m.charge(entryCost, start)
}

func (m *metadata) addRoot(r root, offset int64) error {
	if m.stacks == nil || len(m.roots) > 0 && m.roots[len(m.roots)-1] == r {
		return nil
	}
	m.roots = append(m.roots, r)
	return m.charge(rootCost, offset)
}

// nameFrames returns the frames with their names, which needs every record read.
func (m *metadata) nameFrames() *frameTable {
	table := m.frames
	table.distinct = make([]Frame, len(m.records))
	for i, r := range m.records {
		f := &table.distinct[i]
		if c := m.bySerial[r.class]; c != nil {
			f.Method, f.Line = clip(c.name, maxRootPart)+"."+clip(m.name(r.method), maxRootPart), r.line
		}
		if _, named := m.strings[r.file]; named {
			f.File = clip(m.name(r.file), maxRootPart)
		}
	}
	return &table
}

package hprof

import (
	"errors"
	"fmt"
	"io"

	"github.com/heapkit/heapkit/layout"
)

// survey is the first pass over a dump: it keeps the metadata, counts each
// class's objects, and then defines the klasses.
type survey struct {
	*metadata
	*scanner
	partial  bool
	warnings Warnings
	// each, if not nil, sees every whole object.
	each func(*object, *class) error
	// restart, if not nil, is told that the objects so far were an earlier dump's.
	restart func()
	cut     bool // the scan stopped at a fault

	sample sampler
	idBits id    // every object's ID, ORed together
	sizes  Sizes // as the dump shows them, whatever Options.Sizes says

	edges       regionEdges
	fillers     []listed
	fillerKlass *layout.Klass // nil if there are no fillers

	arrays       [len(basics)]*class // of each primitive type
	absent       layout.Size
	klasses      *layout.Table
	arrayKlasses [len(basics)]*layout.Klass
}

func newSurvey(r io.ReaderAt, size int64, opts Options, passes int64) (*survey, error) {
	scanner, err := newScanner(r, size, opts, 0, passes)
	if err != nil {
		return nil, err
	}
	s := &survey{metadata: newMetadata(), scanner: scanner, partial: opts.Partial, klasses: layout.NewTable()}
	s.arrayKlasses[typeByte] = s.klasses.Klass(layout.ByteArray)
	scanner.meta, scanner.visit, scanner.nextDump = s.metadata, s.count, s.forget
	return s, nil
}

func (s *survey) run() error {
	err := s.scan()
	if errors.Is(err, errDone) {
		err = nil
	}
	if s.cut = err != nil; s.cut && s.dump > 1 {
		err = fmt.Errorf("%w, in dump %d of the file", err, s.dump)
	}
	if err := s.tolerate(err); err != nil {
		return err
	}
	if s.dump < s.wanted {
		return fmt.Errorf("there is no dump %d: the file holds %d", s.wanted, s.dump)
	}
	if s.wanted == 0 {
		s.warnings.Earlier = s.dump - 1
	}
	if err := s.defineKlasses(); err != nil {
		return err
	}
	s.sizes = s.inferSizes()
	return s.findFillers()
}

// forget drops a dump, because another follows it.
func (s *survey) forget() {
	s.forgetHeap()
	s.warnings, s.absent, s.sample, s.idBits, s.edges = Warnings{}, 0, sampler{}, 0, regionEdges{}
	if s.restart != nil {
		s.restart()
	}
}

// tolerate turns damage into a warning, if a partial result is wanted.
func (s *survey) tolerate(err error) error {
	if !s.partial || !isDamage(err) {
		return err
	}
	if s.warnings.Damage == nil {
		s.warnings.Damage = err
	}
	return nil
}

func (s *survey) count(o *object) error {
	c := s.classOf(o)
	if c.count == 0 {
		c.chunks = s.newChunkSizes(c)
	}
	var stack stackWords
	if c.chunks != nil {
		stack = s.readStackSize(o, c.chunks)
	} else {
		s.skip(o.body)
	}
	if !s.keeps() {
		return nil
	}
	var kept int // bytes of memory
	if c.count == 0 {
		c.first, c.element, c.body = o.offset, o.element, o.length
		if o.element != 0 {
			c.lengths, kept = new(lengths), lengthsCost
		}
	}
	if c.element != o.element || o.element == 0 && c.body != o.length {
		return fault(ErrMalformed, o.offset, "an object differs in shape from the one of the same class at offset %d", c.first)
	}
	if o.element != 0 {
		c.lengths.add(o.length)
		kept += s.edges.offer(o, c)
	} else if c.chunks != nil {
		kept += c.chunks.add(stack)
	}
	if err := s.charge(kept, o.offset); err != nil {
		return err
	}
	c.count++
	s.idBits |= o.id
	s.sample.offer(o, c)
	if o.element != 0 && o.body == 0 && o.length > 0 {
		s.warnings.Absent++
		if s.absent += o.arraySize(); s.absent > maxAbsent {
			return fault(ErrTooLarge, o.offset, "arrays without contents take more than %d bytes", int64(maxAbsent))
		}
	}
	if s.each != nil {
		return s.each(o, c)
	}
	return nil
}

func (s *survey) classOf(o *object) *class {
	if !o.element.isPrimitive() {
		return s.metadata.class(o.class)
	}
	if s.arrays[o.element] == nil {
		s.arrays[o.element] = s.newClass()
	}
	return s.arrays[o.element]
}

func (o *object) arraySize() layout.Size {
	return (layout.ArrayHeader + layout.Size(o.length)*o.element.size()).Aligned()
}

package hprof

import (
	"cmp"
	"io"
	"slices"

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
	scanner.meta, scanner.visit = s.metadata, s.count
	return s, nil
}

func (s *survey) run() error {
	if err := s.tolerate(s.scan()); err != nil {
		return err
	}
	return s.defineKlasses()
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
	if s.skip(o.body); s.err != nil {
		return nil
	}
	c := s.classOf(o)
	if c.count == 0 {
		c.first, c.element, c.body = o.offset, o.element, o.length
		if err := s.charge(0, o.offset); err != nil {
			return err
		}
	}
	if c.element != o.element || o.element == 0 && c.body != o.length {
		return fault(ErrMalformed, o.offset, "an object differs in shape from the one of the same class at offset %d", c.first)
	}
	c.count++
	if o.element != 0 {
		c.bytes += o.arraySize()
	}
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

// Census is the class histogram of a dump.
type Census struct {
	Objects int64 // class objects included
	Bytes   layout.Size
	// Classes has one entry for each name that has objects, from most bytes
	// to fewest and then by name.
	Classes  []ClassCount
	Warnings Warnings
}

// ClassCount is the total of the objects whose classes have one name.
type ClassCount struct {
	Name  string
	Count int64
	Bytes layout.Size
}

// Stats counts the objects that [Load] would lay out. It reads the dump once,
// in memory that does not grow with their number, and has no limit on the
// heap's size.
func Stats(r io.ReaderAt, size int64, opts Options) (*Census, error) {
	s, err := newSurvey(r, size, opts, 1)
	if err != nil {
		return nil, err
	}
	if err := s.run(); err != nil {
		return nil, err
	}
	return s.census(), nil
}

func (s *survey) census() *Census {
	census := &Census{Warnings: s.warnings}
	rows := map[string]int{}
	add := func(name string, count int64, bytes layout.Size) {
		if _, ok := rows[name]; !ok {
			rows[name] = len(census.Classes)
			census.Classes = append(census.Classes, ClassCount{Name: name})
		}
		row := &census.Classes[rows[name]]
		row.Count += count
		row.Bytes += bytes
		census.Objects += count
		census.Bytes += bytes
	}
	for _, c := range s.classes {
		if c.mirror != nil {
			add(className, 1, c.mirror.klass.Size)
		}
		if c.fits {
			add(c.klass.Name, c.count, cmp.Or(c.bytes, layout.Size(c.count)*c.klass.Size))
		}
	}
	slices.SortFunc(census.Classes, func(a, b ClassCount) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Name, b.Name))
	})
	return census
}

package hprof

// Loading takes two passes, because a reference may lead forward and an
// instance may come before its class:
//
//  1. Survey the dump, and list each object's ID, class and length.
//  2. Give the class objects and then the others their addresses, in the
//     dump's order, and index them by ID.
//  3. Read the dump again, and copy each object to its place.
//  4. Resolve the threads and the roots, make up for those that a dump omits
//     (virtual.go), and find how strongly each object is held.

import (
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Dump is a loaded dump. It no longer needs its file.
type Dump struct {
	Heap     *walker.Heap // as [JVM.Standalone] returns it
	JVM      *JVM
	Warnings Warnings
	mapping  *vm.Mapping
}

// Close frees the heap's memory.
func (d *Dump) Close() error { return d.mapping.Close() }

var errChanged = errors.New("the HPROF dump changed while it was being read")

// maxBytes is what the objects of a heap can add up to.
const maxBytes = layout.MaxHeap - layout.Guard

// listBatch is the step in which the list of objects grows, without copying.
const listBatch = 1 << 16

// listed is what the first pass remembers of an object.
type listed struct {
	id            id
	class, length uint32
}

type loader struct {
	*survey
	list  [][]listed
	least layout.Size // that the listed objects can take
	index *index
	*linker
	mem  layout.Memory
	next layout.Addr // where the next object goes

	classValues                 []walker.Root
	virtualThreads, stackChunks []layout.Ref
}

// Load reads the dump in the first size bytes of r, which may be gzipped.
func Load(r io.ReaderAt, size int64, opts Options) (*Dump, error) {
	return load(vm.Host{}, r, size, opts)
}

func load(host vm.Host, r io.ReaderAt, size int64, opts Options) (*Dump, error) {
	s, err := newSurvey(r, size, opts, 2)
	if err != nil {
		return nil, err
	}
	l := &loader{survey: s}
	s.stacks, s.each, s.restart = newStacks(), l.note, func() { l.list, l.least = nil, 0 }
	if err := s.run(); err != nil {
		return nil, err
	}
	census := s.heapTally()
	if census.Bytes > maxBytes {
		return nil, errHeapTooLarge(s.offset())
	}
	span := layout.SpanOf(layout.Guard, census.Bytes)
	mapping, err := host.Reserve(layout.Size(span.End))
	if err != nil {
		return nil, err
	}
	if err = mapping.Commit(span); err == nil {
		mapping.UseHugePages(span)
		l.mem, l.next = mapping.Memory, span.Start
		var backing sync.WaitGroup
		if l.absent == 0 { // or else some pages are never written
			backing.Go(func() { mapping.Populate(span) })
		}
		l.index, l.warnings.Duplicates = newIndex(census.Count, l.places)
		l.copyMirrors()
		l.linker = startLinker(l.index)
		err = l.copyObjects(r, size, opts)
		l.warnings.Dangling += l.finish()
		backing.Wait()
	}
	if err != nil {
		return nil, errors.Join(err, mapping.Close())
	}
	l.relabelFillers()
	j := newJVM(&walker.Heap{
		Memory:  l.mem,
		Klasses: l.klasses,
		Spaces:  []walker.Space{{Name: "heap", Span: span, Capacity: span.Size()}},
		Origin:  origin,
	}, s.sizes.overridden(opts.Sizes))
	l.addRoots(j)
	j.Heap = j.withStandIns()
	return &Dump{Heap: j.Heap, JVM: j, Warnings: l.warnings, mapping: mapping}, nil
}

// addRoots gives j its threads and roots.
func (l *loader) addRoots(j *JVM) {
	threads, bySerial := l.resolveThreads(j)
	// A thread's root must come before those on its stack, for a snapshot to tell whose they are.
	var roots []walker.Root
	for _, t := range l.unlistedThreads(j, threads) {
		threads, roots = append(threads, t), append(roots, walker.Root{Kind: RootThread, Name: t.Name, Ref: t.Object})
	}
	j.threads = func() []*Thread { return threads }
	roots = slices.Concat(roots, l.resolveRoots(j, bySerial), j.arrayClassRoots())
	if l.cut || len(l.roots) == 0 {
		for r := range j.orphans(roots) {
			if !isFiller(j.info(r).Klass) {
				roots = append(roots, walker.Root{Kind: RootAssumed, Name: j.classNameAt(r), Ref: r})
				l.warnings.Assumed++
			}
		}
	}
	roots = append(roots, l.classValues...)
	j.setRoots(append(roots, l.omittedLocals(j, roots)...))
}

// heapTally counts what the heap will hold, in heapkit's layout. That has no room
// for what a dump omits from an object.
func (s *survey) heapTally() (total walker.Tally) {
	for _, c := range s.classes {
		if c.mirror != nil {
			total.Count, total.Bytes = total.Count+1, total.Bytes+c.mirror.klass.Size
		}
		switch {
		case !c.fits:
		case c.lengths != nil:
			total.Count, total.Bytes = total.Count+c.count, total.Bytes+c.lengths.bytes(heapSizes, c.klass.Element)
		default:
			total.Count, total.Bytes = total.Count+c.count, total.Bytes+layout.Size(c.count)*c.klass.Size
		}
	}
	return total
}

func errHeapTooLarge(offset int64) error {
	return fault(ErrTooLarge, offset, "its objects take more than the 32 GiB that a heap can hold")
}

// note lists an object, and gives up as soon as the heap is sure not to fit.
func (l *loader) note(o *object, c *class) error {
	if o.element != 0 {
		l.least += o.arraySize()
	} else { // at best it is all references
		l.least += (layout.FieldsOffset + layout.Size(o.length)*layout.RefSize/layout.Size(l.idSize)).Aligned()
	}
	if l.least > maxBytes {
		return errHeapTooLarge(o.offset)
	}
	if len(l.list) == 0 {
		l.list = append(l.list, nil) // a small dump needs no whole batch
	} else if len(l.list[len(l.list)-1]) == listBatch {
		l.list = append(l.list, make([]listed, 0, listBatch))
	}
	last := &l.list[len(l.list)-1]
	*last = append(*last, listed{o.id, c.index, o.length})
	return nil
}

// places yields the ID of each object and where it goes.
func (l *loader) places(yield func(id, layout.Ref) bool) {
	at := layout.Addr(layout.Guard)
	place := func(key id, size layout.Size) bool {
		ref := at.Ref()
		at = at.Add(size)
		return yield(key, ref)
	}
	for _, c := range l.classes {
		if c.mirror != nil && !place(c.id, c.mirror.klass.Size) {
			return
		}
	}
	for _, batch := range l.list {
		for _, o := range batch {
			if c := l.classes[o.class]; c.fits && !place(o.id, c.klass.SizeOf(o.length)) {
				return
			}
		}
	}
}

// resolve returns the object with the given ID, or nil if it dangles.
func (l *loader) resolve(key id) layout.Ref {
	if key == 0 {
		return layout.Nil
	}
	ref := l.index.find(key)
	if ref == layout.Nil {
		l.warnings.Dangling++
	}
	return ref
}

// Package oop tells the collectors how large each object is and where its
// references are. An oop, in HotSpot's words, is an ordinary object pointer.
package oop

import (
	"iter"
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/window"
	"github.com/heapkit/heapkit/layout"
)

// Scanner names the code that finds an object's references. All but
// Interpreted are compiled oop maps: straight code for one form of klass.
type Scanner uint8

// The scanners.
const (
	Leaf        Scanner = iota // no references
	Run                        // an instance with one short block of strong references
	RefArray                   // an array of strong references
	Interpreted                // anything else: a loop over the oop map's blocks
)

// MaxRun is the most references that the Run scanner takes.
const MaxRun = 32

// Shape is a klass, cut down to what the collectors' inner loops need.
type Shape struct {
	Base, Element uint32 // see Size
	First         uint32 // Run and RefArray: the offset of the block
	Count         uint8  // Run: its length. It is zero otherwise, so a loop over it needs no test.
	PerElement    uint8  // 1 for RefArray
	Scanner       Scanner
	Klass         *layout.Klass
}

// Compile chooses the scanner for k, or Interpreted if it is told to.
func Compile(k *layout.Klass, interpret bool) Shape {
	s := Shape{Base: uint32(k.Size) + layout.Alignment - 1, Element: uint32(k.Element), Scanner: Interpreted, Klass: k}
	switch {
	case len(k.OopMap) == 0:
		s.Scanner = Leaf
	case interpret || len(k.OopMap) > 1 || k.OopMap[0].Type != layout.Reference:
	case k.Element == layout.RefSize:
		s.Scanner, s.First, s.PerElement = RefArray, layout.ArrayHeader, 1
	case !k.IsArray() && k.OopMap[0].Count <= MaxRun:
		s.Scanner, s.First, s.Count = Run, uint32(k.OopMap[0].Offset), uint8(k.OopMap[0].Count)
	}
	return s
}

// Size returns the size of an object. It needs no branch: an instance's
// elements take no room, whatever lies where an array has its length.
func (s *Shape) Size(length uint32) layout.Size {
	return (layout.Size(s.Base) + layout.Size(s.Element)*layout.Size(length)) &^ (layout.Alignment - 1)
}

// RunLength returns how many references lie from First on, if the oop map is compiled.
// Like Size it needs no branch.
func (s *Shape) RunLength(length uint32) uint32 { return uint32(s.Count) + uint32(s.PerElement)*length }

// Objects is a heap's memory, with the shapes of its klasses by ID.
type Objects struct {
	layout.Memory
	Shapes []Shape
	// Window is nil if the heap is in memory. Otherwise Memory has only what was last shown.
	Window *window.Window
}

// Show makes s readable.
func (o *Objects) Show(s layout.Span) {
	if o.Window != nil {
		o.Memory = o.Window.Show(s)
	}
}

// Fetch is Extent for a heap that may have a window. It leaves the header readable.
func (o *Objects) Fetch(a layout.Addr) layout.Span {
	o.Show(layout.SpanOf(a, layout.ArrayHeader))
	return o.Extent(a)
}

// Shape returns the shape of the object at a.
func (o *Objects) Shape(a layout.Addr) *Shape { return &o.Shapes[*o.Klass(a)] }

// Size returns the size of the object at a.
func (o *Objects) Size(a layout.Addr) layout.Size { return o.Shape(a).Size(*o.Length(a)) }

// Extent returns the bytes of the object or filler at a.
func (o *Objects) Extent(a layout.Addr) layout.Span {
	if m := *o.Mark(a); m.IsFiller() {
		return layout.SpanOf(a, m.FillerSize())
	}
	return layout.SpanOf(a, o.Size(a))
}

// In yields the objects that start in s, which must begin at an object or filler.
func (o *Objects) In(s layout.Span) iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		for at := s.Start; at < s.End; {
			extent := o.Fetch(at)
			if o.Mark(at).IsObject() && !yield(extent) {
				return
			}
			at = extent.End
		}
	}
}

// Slots yields the slots of the object at a.
func (o *Objects) Slots(a layout.Addr) iter.Seq2[layout.Addr, layout.Type] {
	return o.Shape(a).Klass.Slots(a, *o.Length(a))
}

// SlotsIn yields those slots of the object at a that start in part. It takes time
// for them and for the oop map's blocks, however large the object is.
func (o *Objects) SlotsIn(a layout.Addr, part layout.Span) iter.Seq2[layout.Addr, layout.Type] {
	return SlotsIn(o.Shape(a).Klass, a, *o.Length(a), part)
}

// SlotsIn is [Objects.SlotsIn] for an object whose header has been read.
func SlotsIn(k *layout.Klass, a layout.Addr, length uint32, part layout.Span) iter.Seq2[layout.Addr, layout.Type] {
	return func(yield func(layout.Addr, layout.Type) bool) {
		base, stride, end := a, layout.Addr(k.Size), a.Add(k.Size)
		if k.IsArray() {
			base, stride = a+layout.ArrayHeader, layout.Addr(k.Element)
			end = base + stride*layout.Addr(length)
		}
		if part.Start > base {
			base += (part.Start - base) / stride * stride
		}
		for end = min(end, part.End); base < end && len(k.OopMap) > 0; base += stride {
			for _, b := range k.OopMap {
				slot, step := base.Add(b.Offset), layout.Addr(b.Type.Size())
				last := min(slot+step*layout.Addr(b.Count), end)
				if slot < part.Start {
					slot += (part.Start - slot + step - 1) / step * step
				}
				for ; slot < last; slot += step {
					if !yield(slot, b.Type) {
						return
					}
				}
			}
		}
	}
}

// Target returns what a slot of type t refers to precisely, or Nil.
func (o *Objects) Target(slot layout.Addr, t layout.Type) layout.Ref {
	switch t {
	case layout.Tagged:
		return o.Value(slot).Ref() // one load, since a mutator may be storing
	case layout.Ambiguous:
		return layout.Nil
	default:
		return *o.Slot(slot)
	}
}

// LoadTarget is Target with an atomic load, which no processor lets pass an earlier atomic store.
func (o *Objects) LoadTarget(slot layout.Addr, t layout.Type) layout.Ref {
	switch t {
	case layout.Tagged:
		return layout.Value(atomic.LoadUint64((*uint64)(o.Value(slot)))).Ref()
	case layout.Ambiguous:
		return layout.Nil
	default:
		return layout.Ref(atomic.LoadUint32((*uint32)(o.Slot(slot))))
	}
}

// Cell returns where a slot of type t keeps its Ref, if it has one: a tagged
// value keeps it in its upper half.
func Cell(slot layout.Addr, t layout.Type) layout.Addr {
	if t == layout.Tagged {
		return slot + layout.RefSize
	}
	return slot
}

// Refs returns the n references that start at a.
func (o *Objects) Refs(a layout.Addr, n uint32) []layout.Ref { return unsafe.Slice(o.Slot(a), n) }

// LoadMark reads the mark word of the object at a atomically.
func LoadMark(m layout.Memory, a layout.Addr) layout.Mark {
	return layout.Mark(atomic.LoadUint64((*uint64)(m.Mark(a))))
}

// SwapMark replaces the mark word at a if it still equals old.
func SwapMark(m layout.Memory, a layout.Addr, old, next layout.Mark) bool {
	return atomic.CompareAndSwapUint64((*uint64)(m.Mark(a)), uint64(old), uint64(next))
}

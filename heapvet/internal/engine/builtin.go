package engine

import (
	"go/types"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// contentsOf returns the elements and keys of a slice or map of type t.
func (f *frame) contentsOf(st *state, collection value, t types.Type) value {
	var keys value
	element := ssaquery.Target(t)
	if m, ok := ssaquery.CoreType(t).(*types.Map); ok {
		keys, element = f.loadType(st, collection.offset(mapKeys), m.Key()).as(mapKeys), m.Elem()
	}
	if element == nil {
		return nil
	}
	return keys.join(f.loadType(st, collection.offset(anyElement), element).as(anyElement)...)
}

func (f *frame) builtin(st *state, function string, args []ssa.Value) value {
	if len(args) == 0 {
		return nil
	}
	first, t := f.eval(st, args[0]), args[0].Type()
	switch function {
	case "len", "cap", "close":
	case "append":
		return f.append(st, args[0], args[1])
	case "copy":
		f.overwrite(f.follow(st, args[0]), ssaquery.Target(t), "copy")
		f.checkChange(first, ssaquery.Target(t), "copy")
		copied := f.contentsOf(st, f.follow(st, args[1]), t)
		if _, part := args[0].(*ssa.Slice); !part && len(copied) > 0 {
			f.store(st, first, nil)
		}
		f.add(st, first, copied)
	case "clear":
		f.overwrite(f.follow(st, args[0]), ssaquery.Target(t), "clear")
		f.checkChange(first, ssaquery.Target(t), "clear")
		if f.classOf(t) == goPointer {
			f.store(st, first, nil)
		}
	case "delete":
		f.follow(st, args[1])
		f.store(st, first.offset(indexStep(args[1])), nil)
	case "Add", "Slice", "SliceData", "String", "StringData", "ssa:wrapnilchk":
		return first
	default:
		for _, arg := range args {
			f.follow(st, arg)
		}
	}
	return nil
}

func (f *frame) append(st *state, slice, more ssa.Value) value {
	old, t := f.follow(st, slice), slice.Type()
	f.overwrite(old, ssaquery.Target(t), "append")
	if len(old) > 0 && f.hasSpareCapacity(slice) {
		f.checkChange(old, ssaquery.Target(t), "append")
	}
	added := f.contentsOf(st, f.follow(st, more), t)
	if f.someScanned(old) {
		f.add(st, old, added)
		return old
	}
	var same value
	// The library's slices have no spare capacity, so only one that was cut is written in place.
	_, whole := slice.(*ssa.Call)
	if cut, ok := slice.(*ssa.Slice); !whole && (!ok || cut.Max == nil) && f.classOf(t) != goPointer {
		same = old.filter(func(a atom) bool { return !a.root().local() }).renewed()
	}
	contents := f.contentsOf(st, old, t).join(added...)
	if len(contents) == 0 && f.classOf(t) != goPointer {
		return same
	}
	return same.join(f.newCollection(st, contents)...)
}

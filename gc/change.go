package gc

import (
	"cmp"
	"fmt"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/evolve"
)

// Change says what becomes of stored values that a [Schema]'s types have no place for. It
// applies to structs in the heap and in a container.Box alike, and does nothing to a snapshot
// that has been converted already, so it may stay in [Options.Changes] for good.
type Change evolve.Declaration

// Drop lets the stored fields of these names go from the struct that is now a T.
func Drop[T any](fields ...string) Change {
	return change[T]("Drop", func(r *evolve.Rules) error { return r.Drop(reflect.TypeFor[T](), fields...) })
}

// DropUnknown lets go of the stored fields that the program does not know, so that it can
// open what a later version has saved, after a rollback. A struct that would both lose a field
// and gain one is still refused, since that may be a rename, unless the later version declared
// the gained one dropped.
func DropUnknown() Change {
	return Change(evolve.Declare(func(r *evolve.Rules) error {
		r.DropUnknown = true
		return nil
	}))
}

// Convert has f make each New whose stored value is an Old, wherever it lies. Old is any type
// with the stored fields, such as a copy of the earlier declaration. Both are types that a Box
// could hold, and a string stands for a container.String.
//
// An error from f makes Open fail. f may be called more than once for a value.
func Convert[Old, New any](f func(Old) (New, error)) Change {
	return change[New]("Convert", func(r *evolve.Rules) error { return addFunction(r, f, nil, "") })
}

// ConvertField is [Convert] for one field of the struct that is now a T. Where Old and New
// are stored alike, as when a unit changes, rename the field and give its former name: that
// tells the values that have been converted from those that have not.
func ConvertField[T, Old, New any](field string, f func(Old) (New, error)) Change {
	return change[T]("ConvertField", func(r *evolve.Rules) error { return addFunction(r, f, reflect.TypeFor[T](), field) })
}

func change[T any](name string, declare func(*evolve.Rules) error) Change {
	return Change(evolve.Declare(func(r *evolve.Rules) error {
		if err := declare(r); err != nil {
			return fmt.Errorf("%s for %s: %w", name, typeName(reflect.TypeFor[T]()), err)
		}
		return nil
	}))
}

func addFunction[Old, New any](r *evolve.Rules, f func(Old) (New, error), owner reflect.Type, field string) error {
	old, oldErr := codec.For(reflect.TypeFor[Old]())
	now, nowErr := codec.For(reflect.TypeFor[New]())
	if err := cmp.Or(oldErr, nowErr); err != nil {
		return fmt.Errorf("the function must take and return ordinary Go values, with a string for a container.String: %w", err)
	}
	call := func(old, now unsafe.Pointer) (err error) {
		*(*New)(now), err = f(*(*Old)(old))
		return err
	}
	return r.Add(&evolve.Function{Old: old.Shape, New: now.Shape, Call: call, Owner: owner, Field: field})
}

// rulesOf returns what the changes declare.
func rulesOf(changes []Change) (evolve.Rules, error) {
	rules, err := evolve.RulesOf(changes)
	if err != nil {
		return rules, fmt.Errorf("%w: %w", ErrBadOptions, err)
	}
	return rules, nil
}

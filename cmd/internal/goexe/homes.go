package goexe

// In optimised code, DWARF's list of a variable's places has gaps, often at the very call at which
// a goroutine waits. The compiler spills a variable to the same slot throughout a function, and shares
// a slot only among values of one type. So a slot that the list gives elsewhere is the variable's home:
//
//  1. Gather the slots of each variable from its whole list.
//  2. Drop those that several variables have, and the lengths, which a temporary may have overwritten.
//
// Whether a home holds anything at a call is for the stack map to say.

import (
	"encoding/binary"
	"slices"
)

// expressions returns all the locations in one of DWARF 5's lists, as Go writes them.
func expressions(list []byte) (all [][]byte) {
	const baseAddressIndex, offsetPair = 1, 4
	number := func() uint64 {
		value, n := binary.Uvarint(list)
		if n <= 0 {
			n = len(list)
		}
		list = list[n:]
		return value
	}
	for {
		switch number() {
		case baseAddressIndex:
			number()
		case offsetPair:
			_, _ = number(), number()
			length := min(number(), uint64(len(list)))
			all, list = append(all, list[:length]), list[length:]
		default:
			return all
		}
	}
}

// homesOf returns a Local for each different set of slots that a variable has.
func homesOf(name string, t *Type, list []byte) (homes []Local) {
	for _, expression := range expressions(list) {
		pieces := evaluate(expression, t.Size)
		for i := range pieces {
			isLength := i > 0 && (t.Kind == String || t.Kind == Slice)
			if pieces[i].Place != InFrame || isLength {
				pieces[i] = Piece{Size: pieces[i].Size}
			}
		}
		if !slices.ContainsFunc(homes, func(l Local) bool { return slices.Equal(l.Pieces, pieces) }) {
			homes = append(homes, Local{name, t, pieces})
		}
	}
	return homes
}

// unshared drops the homes that have a slot in common with another variable's.
func unshared(homes []Local) []Local {
	owners, shared := map[int64]string{}, map[int64]bool{}
	for _, l := range homes {
		for _, p := range l.Pieces {
			if p.Place == InFrame {
				shared[p.At] = shared[p.At] || owners[p.At] != "" && owners[p.At] != l.Name
				owners[p.At] = l.Name
			}
		}
	}
	return slices.DeleteFunc(homes, func(l Local) bool {
		return slices.ContainsFunc(l.Pieces, func(p Piece) bool { return p.Place == InFrame && shared[p.At] })
	})
}

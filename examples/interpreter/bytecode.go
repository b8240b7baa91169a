package main

import (
	"slices"

	"github.com/heapkit/heapkit/gc/stackmap"
)

// A frame is a row of untyped slots, of which only the stack maps tell the kinds:
//
//	| closure | link | parameters... | variables and temporaries... |
//
// The closure is a plain reference and the link is raw. A variable is a tagged
// value, or a plain reference to a cell if some closure has captured it.
const (
	closureSlot = iota
	linkSlot
	firstParameter

	maxSlots = 256
)

type opcode uint8

// Below, A is the slot numbered a, A1 and A2 are the next two, and B is slot b.
const (
	opEnter  opcode = iota // begin a function of a parameters and b slots
	opCall                 // A = A(b arguments), in a frame that begins at A
	opReturn               // return A
	opJump                 // go to b
	opLoop                 // go back to b
	opUnless               // go to b if A is false
	opIf                   // go to b if A is true
	opRange                // A = the list in A, untagged; A1 = 0, raw
	opNext                 // A2 = A[A1++], or go to b if there is none

	opNil     // A = nil
	opInt     // A = b
	opString  // A = a new string of texts[b]
	opList    // A = a new list
	opClosure // A = a new closure of the function at b, with the n cells from A on

	opDeclare  // nothing: A is now a variable
	opGet      // A = B
	opSet      // B = A
	opNewCell  // A = a new cell that holds A
	opGetCell  // A = what the cell B holds
	opSetCell  // make the cell B hold A
	opCopyCell // A = the cell B
	opCaptured // A = the running closure's cell number b

	opNot      // A = !A
	opLen      // A = len(A)
	opStr      // A = str(A)
	opPrint    // A = print(A)
	opPush     // A = push(A, A1)
	opIndex    // A = A[A1]
	opSetIndex // A = A[A1] = A2

	opAdd // A = A + A1, and so on
	opSub
	opMul
	opDiv
	opMod
	opLess
	opLessEq
	opMore
	opMoreEq
	opEqual
	opUnequal
)

type instruction struct {
	op      opcode
	a, b, n int
	line    int
}

// program is a compiled script. Its functions share one row of code, and one table.
type program struct {
	name  string
	code  []instruction
	texts []string
	maps  *stackmap.Table
}

// isSafepoint reports whether a frame can be stopped at the instruction: it polls,
// calls, blocks or allocates.
func (op opcode) isSafepoint() bool {
	switch op {
	case opEnter, opLoop, opCall, opPrint, opString, opList, opClosure, opNewCell, opStr, opPush, opAdd:
		return true
	}
	return false
}

// frameMap gives each slot the kind that it will next be read as. One that will not
// be read before it is written is dead, and so Raw: it may well hold a stale reference.
type frameMap [maxSlots]stackmap.Kind

// buildMaps is a liveness analysis:
//
//  1. Begin with every slot dead everywhere.
//  2. Going backwards, a slot is live before an instruction if that reads it, or if it
//     is live before a successor and the instruction does not write it.
//  3. Repeat until nothing changes, which carries liveness round the loops.
func buildMaps(code []instruction) (*stackmap.Table, error) {
	before := make([]frameMap, len(code))
	for changed := true; changed; {
		changed = false
		for pc, in := range slices.Backward(code) {
			var live frameMap
			for _, next := range in.successors(pc) {
				for slot, kind := range &before[next] {
					live[slot] = max(live[slot], kind)
				}
			}
			in.stepBack(&live)
			changed = changed || live != before[pc]
			before[pc] = live
		}
	}
	var maps stackmap.Builder
	for pc, in := range code {
		if !in.op.isSafepoint() {
			continue
		}
		slots := before[pc][:]
		if in.op == opCall {
			slots = slots[:in.a] // the rest are the callee's now
		}
		if err := maps.Add(stackmap.PC(pc), slots); err != nil {
			return nil, err
		}
	}
	return maps.Table(), nil
}

func (in instruction) successors(pc int) []int {
	switch in.op {
	case opReturn:
		return nil
	case opJump, opLoop:
		return []int{in.b}
	case opUnless, opIf, opNext:
		return []int{pc + 1, in.b}
	}
	return []int{pc + 1}
}

// stepBack turns what is live after the instruction into what is live before it.
func (in instruction) stepBack(live *frameMap) {
	const dead, raw, ref, tagged = stackmap.Raw, stackmap.Raw, stackmap.Ref, stackmap.Tagged
	from := func(slot int, kinds ...stackmap.Kind) { copy(live[slot:], kinds) }
	switch a, b := in.a, in.b; in.op {
	case opEnter, opJump, opLoop, opDeclare:
	case opNil, opInt, opString, opList:
		live[a] = dead
	case opReturn, opUnless, opIf, opNewCell, opNot, opLen, opStr, opPrint, opRange:
		live[a] = tagged
	case opCall:
		from(a, tagged, raw)
		from(a+firstParameter, slices.Repeat([]stackmap.Kind{tagged}, b)...)
	case opNext:
		from(a, ref, raw, dead)
	case opClosure:
		live[a] = dead
		from(a, slices.Repeat([]stackmap.Kind{ref}, in.n)...)
	case opGet:
		live[a], live[b] = dead, tagged
	case opSet:
		live[b], live[a] = dead, tagged
	case opGetCell, opCopyCell:
		live[a], live[b] = dead, ref
	case opSetCell:
		live[a], live[b] = tagged, ref
	case opCaptured:
		live[a], live[closureSlot] = dead, ref
	case opSetIndex:
		from(a, tagged, tagged, tagged)
	default:
		from(a, tagged, tagged)
	}
}

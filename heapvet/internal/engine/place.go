package engine

import (
	"cmp"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// place is an address: an object or an input, and the way from it to some part.
type place struct {
	Root root
	Path access.Path
}

func (p place) plus(steps access.Path) place { return place{p.Root, p.Path.Then(steps)} }

// root is where a place begins.
type root struct {
	Kind     rootKind
	Number   int        // of a parameter or a callback
	Variable access.Key // that it is, or else where it was made
	Function access.Function
	Site     int  // the instruction that made it, numbered from 1 in its function
	Old      bool // stands for all that the site made before its latest
}

type rootKind uint8

const (
	_ rootKind = iota // the zero place is no place

	// These three are symbolic: only a caller knows what they hold.
	inputRoot    // a parameter, by its number, or the function's own closure
	globalRoot   // a global variable
	returnedRoot // the result of a callback, by its number

	heapRoot     // anything in the collected heap, and a mutator or a handle
	stackRoot    // a variable whose address goes nowhere
	objectRoot   // any other memory that Go allocates
	functionRoot // a function, whose fields are the variables that it captures
	scannedRoot  // memory that a root scanner reports
	unknownRoot  // Go memory that is not followed
	trueRoot     // a boolean that is known
	falseRoot
)

// ownClosure is the input through which a function reaches the variables that it captures.
var ownClosure = root{Kind: inputRoot, Number: -1}

func (r root) symbolic() bool { return r.Kind >= inputRoot && r.Kind <= returnedRoot }
func (r root) local() bool    { return r.Kind >= stackRoot && r.Kind <= functionRoot }

// key returns the innermost field or variable that p is part of, or "" if that is unknown.
func (p place) key() access.Key { return cmp.Or(p.Path.LastField(), p.Root.Variable) }

// distance is the number of pointers that lead to p from a parameter or a variable.
func (p place) distance() int {
	if p.Root == ownClosure {
		return p.Path.Depth() - 2 // the closure, and the variable's address
	}
	return p.Path.Depth()
}

// compare orders places alike in every run.
func (p place) compare(q place) int {
	r, s := p.Root, q.Root
	if r == s {
		return p.Path.Compare(q.Path)
	}
	return cmp.Or(cmp.Compare(truthOf(r.Old), truthOf(s.Old)), cmp.Compare(r.Kind, s.Kind), cmp.Compare(r.Site, s.Site),
		cmp.Compare(r.Number, s.Number), cmp.Compare(r.Variable, s.Variable), cmp.Compare(r.Function, s.Function))
}

// The paths of one step that are often needed.
var (
	anyElement  = access.AnyIndex.Path()
	indirection = access.Indirection.Path()
	mapKeys     = access.Keys.Path()
)

package heapvet

import (
	"regexp"
	"strconv"
	"strings"
)

// place is an address: an object or an input, and the way from it to some part.
type place struct {
	Root root
	Path path
}

func (p place) plus(steps path) place { return place{p.Root, p.Path + steps} }

// root is where a place begins.
type root struct {
	Kind rootKind
	ID   string
	Site int  // the instruction that made it, numbered from 1 in its function
	Old  bool // stands for all that the site made before its latest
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

const ownClosure = "closure"

func (r root) symbolic() bool { return r.Kind >= inputRoot && r.Kind <= returnedRoot }
func (r root) local() bool    { return r.Kind >= stackRoot && r.Kind <= functionRoot }

// path is a list of steps, each of which begins with a slash:
//
//	/.key  a field or a captured variable
//	/2     a member of a tuple
//	/[3]   an element at a constant index; /[%t3] at a variable one; /[] at any
//	/*     what the pointer that is stored here leads to, in a symbolic place
type path string

const (
	anyElement  path = "/[]"
	indirection path = "/*"
	mapKeys     path = "/keys"

	// What is known of a pin, a stack or a lock is kept as if it were a field, so
	// that summaries carry it as they do any other store.
	pinnedStep   path = "/pinned"
	releasedStep path = "/released"
	poppedStep   path = "/popped"
	heldStep     path = "/held"

	// tableStep marks an iterator that cannot go on once its container's entries have moved.
	tableStep path = "/table"
)

func tupleStep(i int) path { return path("/" + strconv.Itoa(i)) }

// key identifies a field or a variable, in every package alike.
type key string

func (k key) step() path { return path("/." + k) }

// key returns the innermost field or variable that p is part of, or "" if that is unknown.
func (p place) key() key {
	if i := strings.LastIndex(string(p.Path), "/."); i >= 0 {
		step, _ := p.Path[i:].split()
		return key(step[2:])
	}
	if p.Root.Kind == globalRoot || p.Root.local() {
		return key(p.Root.ID)
	}
	return ""
}

// distance is the number of pointers that lead to p from a parameter or a variable.
func (p place) distance() int {
	if p.Root.ID == ownClosure {
		return p.Path.depth() - 2 // the closure, and the variable's address
	}
	return p.Path.depth()
}

func (p path) split() (first, rest path) {
	if i := strings.IndexByte(string(p[1:]), '/'); i >= 0 {
		return p[:i+1], p[i+1:]
	}
	return p, ""
}

func (p path) has(steps path) bool    { return strings.Contains(string(p), string(steps)) }
func (p path) without(last path) path { return path(strings.TrimSuffix(string(p), string(last))) }
func (p path) isMarker() bool {
	return p.has(pinnedStep) || p.has(releasedStep) || p.has(poppedStep) || p.has(heldStep)
}
func (p path) depth() int { return strings.Count(string(p), string(indirection)) }

// within reports whether p is outer or a part of it, for certain.
func (p path) within(outer path) bool {
	return strings.HasPrefix(string(p), string(outer)) && (len(p) == len(outer) || p[len(outer)] == '/')
}

// below returns the rest of p, if it may be outer or a part of it.
func (p path) below(outer path) (rest path, ok bool) {
	for outer != "" {
		if p == "" {
			return "", false
		}
		var a, b path
		a, p = p.split()
		b, outer = outer.split()
		if a != b && (a[1] != '[' || b[1] != '[' || a.constantIndex() && b.constantIndex()) {
			return "", false
		}
	}
	return p, true
}

func (p path) constantIndex() bool { return p[2] != ']' && p[2] != '%' }

const variableIndex path = "/[%"

var variableIndexes = regexp.MustCompile(`/\[%[^/]*`)

// general forgets variable indexes, which mean nothing once the variable has changed.
func (p path) general() path {
	if !p.has(variableIndex) {
		return p
	}
	return path(variableIndexes.ReplaceAllString(string(p), string(anyElement)))
}

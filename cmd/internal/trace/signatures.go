package trace

import (
	"errors"
	"maps"
	"math/bits"
	"regexp"
	"slices"
	"strings"
)

// function is a kind of call in a valgrind log.
type function uint8

const (
	unknownFunction function = iota
	allocFunction
	reallocFunction
	freeFunction
	queryFunction // has a result that is no block
)

// signature says how valgrind prints one function.
type signature struct {
	function
	// forms has the lists of arguments that are accepted, with a letter for each:
	// p is a pointer, s the size, n a count, a the alignment, and _ is ignored.
	// A label, as in "al 64", overrides the letter.
	forms string
	quirk quirk
}

// quirk is a set of ways in which a function is not printed as a call and one result.
type quirk uint8

const (
	silent       quirk = 1 << iota // some releases print no result
	repeats                        // some releases print the result twice
	strict                         // some releases refuse an alignment that is no power of two, and print no result
	alignsToPage                   // with no argument that says so

	noQuirk quirk = 0
)

func (s signature) has(q quirk) bool { return s.quirk&q != 0 }

var signatures = map[string]signature{
	"malloc":            {allocFunction, "s", noQuirk},
	"builtin_new":       {allocFunction, "s", noQuirk},
	"__builtin_new":     {allocFunction, "s", noQuirk},
	"__builtin_vec_new": {allocFunction, "s", noQuirk},
	"calloc":            {allocFunction, "ns", noQuirk},
	"memalign":          {allocFunction, "as", noQuirk},
	"posix_memalign":    {allocFunction, "as _as", silent | strict},
	"aligned_alloc":     {allocFunction, "as", silent},
	"valloc":            {allocFunction, "s", alignsToPage},

	"realloc":      {reallocFunction, "ps", noQuirk},
	"reallocf":     {reallocFunction, "ps", repeats},
	"reallocarray": {reallocFunction, "pns", repeats},

	"free":                 {freeFunction, "p", noQuirk},
	"cfree":                {freeFunction, "p", noQuirk},
	"free_sized":           {freeFunction, "p p_", noQuirk},
	"free_aligned_sized":   {freeFunction, "p p_ p__", noQuirk},
	"__builtin_delete":     {freeFunction, "p", noQuirk},
	"__builtin_vec_delete": {freeFunction, "p", noQuirk},

	"malloc_usable_size": {queryFunction, "p", noQuirk},

	// On macOS, with the zone first.
	"malloc_zone_malloc": {allocFunction, "_s", noQuirk},
	"zone_calloc":        {allocFunction, "_ns", noQuirk},
	"zone_memalign":      {allocFunction, "_as", strict},
	"zone_realloc":       {reallocFunction, "_ps", noQuirk},
	"malloc_zone_free":   {freeFunction, "_p", noQuirk},
}

// knownCall finds a call of a known function, with numbers for arguments, in other text.
var knownCall = regexp.MustCompile(`(?:_Z(?:nw|na|dl|da)\w*|` + strings.Join(slices.Sorted(maps.Keys(signatures)), "|") +
	`)\((?:,?\s*(?:(?:al|alignment|size)\s+)?[0-9][0-9A-Fx]*)+\)`)

func signatureOf(name string) signature {
	switch name[:min(len(name), 4)] {
	case "_Znw", "_Zna": // operator new and new[]
		if strings.Contains(name, "align_val_t") {
			return signature{allocFunction, "sa", strict}
		}
		return signature{allocFunction, "s", noQuirk}
	case "_Zdl", "_Zda": // operator delete and delete[]
		return signature{freeFunction, "p p_ p__", noQuirk}
	}
	return signatures[name]
}

// call is what a call's arguments say.
type call struct {
	signature
	line              int
	from, size, align uint64
	overflows         bool // the count times the size
	frees             bool // it is a realloc of a block to no bytes
	unlabelled        bool // only its position says which argument is the alignment
}

const (
	pageSize    = 4096
	pointerSize = 8 // posix_memalign refuses a smaller alignment
)

var errArguments = errors.New("malformed arguments")

// parse reads a list such as "10,12" or "al 256, size 100".
func (s signature) parse(list string) (call, error) {
	c, count := call{signature: s}, uint64(1)
	form := s.formOf(strings.Count(list, ",") + 1)
	if form == "" {
		return c, errArguments
	}
	if s.has(alignsToPage) {
		c.align = pageSize
	}
	for arg := range strings.SplitSeq(list, ",") {
		role, label := form[0], ""
		form, arg = form[1:], strings.TrimSpace(arg)
		if i := strings.IndexAny(arg, " \t"); i >= 0 {
			label, arg = arg[:i], strings.TrimSpace(arg[i:])
		}
		n, err := number([]byte(arg), 0, "argument")
		switch {
		case err != nil:
			return c, errArguments
		case label == "alignment": // the memalign of other C libraries than glibc
			c.align, c.quirk = n, silent
		case label == "al":
			c.align = n
		case label == "size", label == "" && role == 's':
			c.size = n
		case label != "":
			return c, errArguments
		case role == 'a':
			c.align, c.unlabelled = n, true
		case role == 'n':
			count = n
		case role == 'p':
			c.from = n
		}
	}
	high, low := bits.Mul64(count, c.size)
	c.size, c.overflows = low, high != 0
	c.frees = s.function == reallocFunction && c.from != 0 && c.size == 0
	return c, nil
}

func (s signature) formOf(arguments int) string {
	for form := range strings.SplitSeq(s.forms, " ") {
		if len(form) == arguments {
			return form
		}
	}
	return ""
}

// badAlignment reports whether the alignment of an aligned allocation is no power of two.
func (c call) badAlignment() bool { return bits.OnesCount64(c.align) != 1 }

// refused reports whether c has failed if it has no result.
func (c call) refused() bool { return c.has(strict) && c.badAlignment() }

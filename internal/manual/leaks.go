package manual

import (
	"cmp"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

const (
	maxListed = 20 // damaged blocks or leaking sites in one report
	maxFrames = 6  // of one site in a report
)

// site is the stack of a call to an allocator. It has room for the
// allocator's own frames, which a report leaves out.
type site [maxFrames + 10]uintptr

func here() (s site) {
	runtime.Callers(3, s[:])
	return s
}

// String lists the user's frames, each after a newline.
func (s site) String() string {
	var text strings.Builder
	frames := runtime.CallersFrames(s[:])
	for n, more := 0, true; more && n < maxFrames; {
		var f runtime.Frame
		if f, more = frames.Next(); f.Function != "" && !isPlumbing(f.Function) {
			fmt.Fprintf(&text, "\n\t%s (%s:%d)", f.Function, f.File, f.Line)
			n++
		}
	}
	return text.String()
}

func isPlumbing(function string) bool {
	const module = "github.com/heapkit/heapkit/"
	return slices.ContainsFunc([]string{module + "alloc.", module + "freelist.", module + "internal/manual.", "runtime."},
		func(prefix string) bool { return strings.HasPrefix(function, prefix) })
}

// leak is the blocks that one site left allocated.
type leak struct {
	Tally
	first layout.Addr
}

func (l leak) String() string {
	if l.Blocks == 1 {
		return fmt.Sprintf("%d bytes in 1 block", l.Requested)
	}
	return fmt.Sprintf("%d bytes in %d blocks", l.Requested, l.Blocks)
}

// leaks returns an error that lists the blocks by site, most bytes first, or
// nil if there are none.
func leaks(blocks map[layout.Addr]record) error {
	if len(blocks) == 0 {
		return nil
	}
	var total leak
	bySite := map[site]leak{}
	for at, r := range blocks {
		l := bySite[r.site]
		l.Add(r.size)
		l.first = min(at, cmp.Or(l.first, at))
		bySite[r.site] = l
		total.Add(r.size)
	}
	sites := slices.SortedFunc(maps.Keys(bySite), func(a, b site) int {
		return cmp.Or(cmp.Compare(bySite[b].Requested, bySite[a].Requested), cmp.Compare(bySite[a].first, bySite[b].first))
	})
	var list strings.Builder
	for _, s := range sites[:min(len(sites), maxListed)] {
		fmt.Fprintf(&list, "\n%v, the first at %v, allocated at%v", bySite[s], bySite[s].first, s)
	}
	if len(sites) > maxListed {
		fmt.Fprintf(&list, "\nand %d more sites", len(sites)-maxListed)
	}
	return fmt.Errorf("%w: %v never freed%s", ErrLeak, total, list.String())
}

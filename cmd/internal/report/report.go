// Package report draws a heap: as a page to explore, as a picture, and as a
// pprof profile of what retains what. All three aggregate, so that their size
// does not grow with the heap's. The heap must be sound.
package report

import (
	"cmp"
	"slices"
	"strings"
	"unicode"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/walker"
)

// Options says what to print beside a heap.
type Options struct {
	Title    string
	Warnings []string // shown on the page
}

// palette colours the largest classes, on a light or a dark ground.
var palette = [...]uint32{
	0x4C86E0, 0xF29A38, 0x3DB58A, 0xE2596B, 0x9A72D9, 0xE8CB45,
	0x52C3DE, 0xE887C4, 0x94BD4B, 0xB07D58, 0x2E5FA3, 0x1F7F73,
}

// classIndex is a place in census.classes.
type classIndex uint16

// The first two entries of census.classes are no classes.
const (
	classFree classIndex = iota
	classOther
	firstClass
)

// maxClasses is how many classes are told apart. The rest are classOther.
const maxClasses = 2000

// census ranks a heap's classes by size. Klasses with one name are one class.
type census struct {
	*walker.Histogram
	classes []walker.ClassTally
	ranks   map[string]classIndex // by the name in classes
	byKlass []classIndex
}

func takeCensus(h *walker.Heap, d analysis.Dialect) (*census, error) {
	histogram, err := analysis.Histogram(h, d)
	if err != nil {
		return nil, err
	}
	histogram.Classes = analysis.Declared.Classes(d, histogram.Classes)
	c := &census{Histogram: histogram, classes: []walker.ClassTally{
		classFree: {Name: "free", Tally: histogram.Free}, classOther: {Name: "other classes"},
	}}
	c.ranks = map[string]classIndex{}
	for i, class := range histogram.Classes {
		if i < maxClasses {
			c.ranks[class.Name] = classIndex(len(c.classes))
			c.classes = append(c.classes, class)
		} else {
			c.classes[classOther].Count += class.Count
			c.classes[classOther].Bytes += class.Bytes
		}
	}
	c.byKlass = make([]classIndex, len(h.Klasses.All())+1)
	for _, k := range h.Klasses.All() {
		c.byKlass[k.ID] = cmp.Or(c.ranks[d.ClassName(k.Name)], classOther)
	}
	return c, nil
}

// printable replaces the characters that could steer a terminal or reorder
// text, and shortens a very long name in the middle.
func printable(name string) string {
	const longest = 240
	runes := []rune(name)
	if len(runes) > longest {
		runes = slices.Concat(runes[:longest/2], []rune("…"), runes[len(runes)-longest/2:])
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, string(runes))
}

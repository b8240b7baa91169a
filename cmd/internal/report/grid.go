package report

// The address space is summarised in a bounded number of cells:
//
//  1. Give each space a band, and choose the least cell size, a power of two,
//     at which all bands fit.
//  2. Walk the heap, and add each object's bytes to the cells it lies in.
//  3. Of each cell keep the classes with the most bytes, and their shares.

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

const (
	maxBands  = 16  // any further spaces share the last band
	cellParts = 12  // if a cell has more classes, the last part stands for the rest
	wholeCell = 255 // what a cell's shares add up to
)

// band is a run of cells that covers a space.
type band struct {
	Name      string      `json:"name"`
	Summary   string      `json:"summary"`
	Start     layout.Addr `json:"start"`
	End       layout.Addr `json:"end"`
	FirstCell int         `json:"firstCell"`
	Cells     int         `json:"cells"`

	capacity, used layout.Size
}

type part struct {
	class classIndex
	share uint8
}

type cell struct {
	parts [cellParts]part
	dirty bool
}

type grid struct {
	bands    []band
	cellSize layout.Size
	cells    []cell
}

// newGrid summarises h in at most maxCells cells.
func newGrid(h *walker.Heap, c *census, maxCells int) (*grid, error) {
	g := &grid{bands: newBands(h.Spaces), cellSize: layout.Alignment}
	for g.divide() > maxCells {
		g.cellSize *= 2
	}
	g.cells = make([]cell, g.divide())

	mix := mixer{bytes: make([]layout.Size, len(c.classes))}
	bands := g.bands
	for o, err := range walker.Walk(h) {
		if err != nil {
			return nil, err
		}
		for o.Addr >= bands[0].End {
			bands = bands[1:]
		}
		class := classFree
		if !o.IsFiller() {
			class = c.byKlass[o.Klass.ID]
			bands[0].used += o.Size
		}
		g.overlap(&bands[0], o.Span(), func(into *cell, n layout.Size) { mix.add(into, class, n) })
	}
	mix.flush()

	for i := range g.bands {
		b := &g.bands[i]
		b.Summary = sizeText(layout.Size(b.End - b.Start))
		if free := layout.Size(b.End-b.Start) - b.used; b.Start == b.End {
			b.Summary = "empty"
		} else if free > 0 {
			b.Summary += ", of which " + sizeText(free) + " free"
		}
		if b.capacity > layout.Size(b.End-b.Start) {
			b.Summary += ", may grow to " + sizeText(b.capacity)
		}
		for _, card := range h.DirtyCards {
			g.overlap(b, card, func(c *cell, _ layout.Size) { c.dirty = true })
		}
	}
	return g, nil
}

func sizeText(n layout.Size) string { return humanize.IBytes(uint64(n)) }

func newBands(spaces []walker.Space) []band {
	bands := []band{}
	for i, s := range spaces {
		if i < maxBands {
			bands = append(bands, band{Name: printable(s.Name), Start: s.Start, End: s.End, capacity: s.Capacity})
		} else {
			last := &bands[maxBands-1]
			last.Name, last.End, last.capacity = fmt.Sprintf("%d more spaces", i+2-maxBands), s.End, 0
		}
	}
	return bands
}

// divide cuts the bands into cells, and returns how many there are.
func (g *grid) divide() (cells int) {
	for i := range g.bands {
		b := &g.bands[i]
		b.FirstCell, b.Cells = cells, int((layout.Size(b.End-b.Start)+g.cellSize-1)/g.cellSize)
		cells += b.Cells
	}
	return cells
}

// overlap visits each cell of b that s touches, with the bytes they have in common.
func (g *grid) overlap(b *band, s layout.Span, visit func(*cell, layout.Size)) {
	shift := bits.TrailingZeros64(uint64(g.cellSize))
	for at, end := max(s.Start, b.Start), min(s.End, b.End); at < end; {
		i := (at - b.Start) >> shift
		next := min(b.Start+(i+1)<<shift, end)
		visit(&g.cells[b.FirstCell+int(i)], layout.Size(next-at))
		at = next
	}
}

// mixer adds up the classes of one cell at a time.
type mixer struct {
	cell    *cell
	bytes   []layout.Size // by class
	present []classIndex
}

func (m *mixer) add(into *cell, class classIndex, n layout.Size) {
	if into != m.cell {
		m.flush()
		m.cell = into
	}
	if m.bytes[class] == 0 {
		m.present = append(m.present, class)
	}
	m.bytes[class] += n
}

func (m *mixer) flush() {
	slices.SortStableFunc(m.present, func(a, b classIndex) int { return cmp.Compare(m.bytes[b], m.bytes[a]) })
	var total, sum layout.Size
	for _, class := range m.present {
		total += m.bytes[class]
	}
	// Rounding the running sum makes the shares add up.
	given := 0
	for i, class := range m.present[:min(len(m.present), cellParts)] {
		if sum += m.bytes[class]; i == cellParts-1 && len(m.present) > cellParts {
			class, sum = classOther, total
		}
		upTo := int((sum*wholeCell + total/2) / total)
		m.cell.parts[i], given = part{class, uint8(upTo - given)}, upTo
	}
	for _, class := range m.present {
		m.bytes[class] = 0
	}
	m.present = m.present[:0]
}

package report

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

//go:embed page
var pageFiles embed.FS

// Together with maxClasses, these keep a page under 5 MB.
const (
	pageCells     = 1 << 17
	pageCellBytes = 7 << 18 // before base64
	pageNodes     = 12000   // of at most 70 bytes
	pageNameBytes = 1 << 20
	pageWarnings  = 16
)

// pageData is all that the page's script knows.
type pageData struct {
	Title       string      `json:"title"`
	Subtitle    string      `json:"subtitle"`
	Warnings    []string    `json:"warnings"`
	Objects     int64       `json:"objects"`
	Bytes       layout.Size `json:"bytes"`
	Unreachable layout.Size `json:"unreachable"`
	Palette     []string    `json:"palette"`
	Names       []string    `json:"names"`

	Classes    []pageClass `json:"classes"`
	ClassCount int         `json:"classCount"`

	Bands    []band      `json:"bands"`
	CellSize layout.Size `json:"cellSize"`
	Cells    []byte      `json:"cells"`
	HasDirty bool        `json:"hasDirty"`

	FreeChunks  []pageChunks `json:"freeChunks"`
	LargestFree layout.Size  `json:"largestFree"`

	// Tree holds each node's parent, name, class, objects, own size, retained
	// size and largest object.
	Tree [][7]int64 `json:"tree"`
	// Garbage is the place in Tree of the unreachable objects, or zero.
	Garbage int64 `json:"garbage"`

	Suspects []pageSuspect `json:"suspects"`
	LeftOut  []string      `json:"leftOut"` // of the suspects
	// Dominators holds each chain's parent, object, holder, address, retained size and length.
	Dominators [][6]int64 `json:"dominators"`

	nameIndex map[string]int
	nameBytes int
}

type pageClass struct {
	Name     int         `json:"name"`
	Count    int64       `json:"count"`
	Bytes    layout.Size `json:"bytes"`
	Retained layout.Size `json:"retained"`
}

type pageChunks struct {
	From  layout.Size `json:"from"`
	Count int64       `json:"count"`
	Bytes layout.Size `json:"bytes"`
}

// WriteHTML writes a page about h that needs no other file and no network.
func WriteHTML(w io.Writer, h *walker.Heap, dialect analysis.Dialect, opts Options) error {
	c, err := takeCensus(h, dialect)
	if err != nil {
		return err
	}
	a, err := analysis.New(h, dialect)
	if err != nil {
		return err
	}
	t := newTree(a, c)
	d := &pageData{
		Title: printable(opts.Title), Subtitle: printable(a.Traits.Title), Warnings: []string{},
		Objects: c.Objects.Count, Bytes: c.Objects.Bytes, Unreachable: t.nodes[unreachableNode].retained, ClassCount: len(c.Classes),
		HasDirty: len(h.DirtyCards) > 0, FreeChunks: []pageChunks{}, LargestFree: c.LargestFree,
		Names: []string{"…"}, nameIndex: map[string]int{},
	}
	for _, warning := range opts.Warnings[:min(len(opts.Warnings), pageWarnings)] {
		d.Warnings = append(d.Warnings, printable(warning))
	}
	for _, rgb := range palette {
		d.Palette = append(d.Palette, fmt.Sprintf("#%06x", rgb))
	}
	if a.Traits.Sizes != "" {
		d.Subtitle += "; " + printable(a.Traits.Sizes)
	}
	d.setSuspects(a)
	d.setClasses(a, c)
	for _, chunks := range c.FreeChunks {
		d.FreeChunks = append(d.FreeChunks, pageChunks{chunks.MinSize, chunks.Count, chunks.Bytes})
	}
	if err := d.setGrid(h, c); err != nil {
		return err
	}
	d.setTree(t)
	d.setDominators(a)
	return d.write(w)
}

// name returns the place of s in Names, which is that of "…" once they are full.
func (d *pageData) name(s string) int {
	if _, ok := d.nameIndex[s]; !ok && d.nameBytes < pageNameBytes {
		shown := printable(s)
		encoded, _ := json.Marshal(shown)
		d.nameBytes += len(encoded)
		d.nameIndex[s], d.Names = len(d.Names), append(d.Names, shown)
	}
	return d.nameIndex[s]
}

func (d *pageData) setClasses(h *analysis.Heap, c *census) {
	retained := make([]layout.Size, len(c.classes)) // and none for classOther, whose classes may overlap
	for _, class := range h.Classes(analysis.Declared) {
		if i := c.ranks[class.Name]; i >= firstClass {
			retained[i] = class.Retained
		}
	}
	for i, class := range c.classes {
		d.Classes = append(d.Classes, pageClass{d.name(class.Name), class.Count, class.Bytes, retained[i]})
	}
}

// setGrid finds the finest grid that fits. A cell is written as its number of
// parts, plus 128 if it is dirty, and then the class and share of each.
func (d *pageData) setGrid(h *walker.Heap, c *census) error {
	for cells := pageCells; d.Cells == nil || len(d.Cells) > pageCellBytes; cells /= 2 {
		g, err := newGrid(h, c, cells)
		if err != nil {
			return err
		}
		d.Bands, d.CellSize, d.Cells = g.bands, g.cellSize, []byte{}
		for _, cell := range g.cells {
			head := len(d.Cells)
			if d.Cells = append(d.Cells, 0); cell.dirty {
				d.Cells[head] = 128
			}
			for _, p := range cell.parts {
				if p.share > 0 {
					d.Cells = append(binary.LittleEndian.AppendUint16(d.Cells, uint16(p.class)), p.share)
					d.Cells[head]++
				}
			}
		}
	}
	return nil
}

func (d *pageData) setTree(t *tree) {
	place := map[nodeIndex]int64{noNode: -1}
	for _, i := range t.largest(pageNodes) {
		n := &t.nodes[i]
		place[i] = int64(len(d.Tree))
		label := t.labels[n.label]
		d.Tree = append(d.Tree, [...]int64{
			place[n.parent], int64(d.name(label.name)), int64(label.class),
			n.Count, int64(n.Bytes), int64(n.retained), int64(n.top.Addr()),
		})
	}
	d.Garbage = place[unreachableNode]
}

func (d *pageData) write(w io.Writer) error {
	// Marshal escapes "<", so no name can end the script element that holds it.
	data, err := json.Marshal(d)
	if err != nil {
		return err
	}
	script := pageText("common.js", "suspects.js", "map.js", "treemap.js", "tables.js")
	hash := sha256.Sum256([]byte(script))
	_, err = strings.NewReplacer(
		"{{data}}", string(data),
		"{{style}}", pageText("page.css"),
		"{{script}}", script,
		"{{hash}}", "sha256-"+base64.StdEncoding.EncodeToString(hash[:]),
	).WriteString(w, pageText("page.html"))
	return err
}

// pageText joins embedded files, with the line ends that a browser hashes.
func pageText(names ...string) string {
	var text []byte
	for _, name := range names {
		file, _ := pageFiles.ReadFile("page/" + name)
		text = append(text, file...)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

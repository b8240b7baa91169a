package report

import (
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/dustin/go-humanize"
	"golang.org/x/image/font"
	"golang.org/x/image/font/gofont/gomedium"
	"golang.org/x/image/font/gofont/goregular"
	"golang.org/x/image/font/opentype"
	"golang.org/x/image/math/fixed"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// The picture's measures, in pixels.
const (
	margin        = 28
	gutter        = 100 // for addresses
	mapWidth      = 1024
	mapHeight     = 512 // at most, besides the headings and each band's last row
	pictureWidth  = margin + gutter + mapWidth + margin
	titleHeight   = 78
	headingHeight = 32
	legendHeight  = 23
	legendColumns = 3
	smallestTile  = 4
	largestTile   = 32
)

const (
	colourPaper = 0xFFFFFF
	colourInk   = 0x1D2430
	colourFaint = 0x5F6B7C
	colourFree  = 0xE6E9EE
	colourOther = 0x98A2B3
)

// WritePNG draws h's address space, coloured by class.
func WritePNG(w io.Writer, h *walker.Heap, dialect analysis.Dialect, opts Options) error {
	c, err := takeCensus(h, dialect)
	if err != nil {
		return err
	}
	g, err := newGrid(h, c, mapWidth/smallestTile*mapHeight/smallestTile)
	if err != nil {
		return err
	}
	p, err := newPicture(g)
	if err != nil {
		return err
	}
	p.text(p.title, colourInk, margin, margin+16, pictureWidth-2*margin, printable(opts.Title))
	p.text(p.plain, colourFaint, margin, margin+40, pictureWidth-2*margin, fmt.Sprintf(
		"%s objects in %s, %s free  ·  %s  ·  a square is %s", humanize.Comma(c.Objects.Count),
		sizeText(c.Objects.Bytes), sizeText(c.Free.Bytes), printable(dialect.Traits().Title), sizeText(g.cellSize)))
	y := titleHeight
	for _, b := range g.bands {
		y = p.band(b, y)
	}
	y = p.legend(c, len(h.DirtyCards) > 0, y+margin/2)
	encoder := png.Encoder{CompressionLevel: png.BestCompression}
	return encoder.Encode(w, p.SubImage(image.Rect(0, 0, pictureWidth, y+margin/2)))
}

type picture struct {
	*image.RGBA
	*grid
	tile                 int // the side of a cell's square
	title, strong, plain font.Face
	lots                 *rand.Rand
}

func newPicture(g *grid) (p *picture, err error) {
	p = &picture{grid: g, tile: largestTile, lots: rand.New(rand.NewPCG(1, 1))}
	for p.tile > smallestTile && len(g.cells) > mapWidth/p.tile*(mapHeight/p.tile) {
		p.tile /= 2
	}
	face := func(ttf []byte, size float64) (face font.Face) {
		var f *opentype.Font
		if err == nil {
			f, err = opentype.Parse(ttf)
		}
		if err == nil {
			face, err = opentype.NewFace(f, &opentype.FaceOptions{Size: size, DPI: 72})
		}
		return face
	}
	p.title, p.strong, p.plain = face(gomedium.TTF, 22), face(gomedium.TTF, 15), face(goregular.TTF, 14)
	tallest := titleHeight + mapHeight + len(g.bands)*(headingHeight+p.tile) + len(palette)*legendHeight + margin
	p.RGBA = image.NewRGBA(image.Rect(0, 0, pictureWidth, tallest))
	p.box(colourPaper, 0, 0, pictureWidth, tallest)
	return p, err
}

func uniform(rgb uint32) image.Image {
	return image.NewUniform(color.RGBA{uint8(rgb >> 16), uint8(rgb >> 8), uint8(rgb), 0xFF})
}

func classColour(c classIndex) uint32 {
	switch {
	case c == classFree:
		return colourFree
	case c == classOther || int(c-firstClass) >= len(palette):
		return colourOther
	}
	return palette[c-firstClass]
}

func (p *picture) box(rgb uint32, x, y, width, height int) {
	draw.Draw(p.RGBA, image.Rect(x, y, x+width, y+height), uniform(rgb), image.Point{}, draw.Src)
}

// text writes s on the baseline y, and returns where it ends. If s is too wide
// it loses its middle.
func (p *picture) text(face font.Face, rgb uint32, x, y, width int, s string) int {
	for rest := []rune(s); len(rest) > 0 && font.MeasureString(face, s).Ceil() > width; {
		rest = slices.Delete(rest, len(rest)/2, len(rest)/2+1)
		s = string(rest[:len(rest)/2]) + "…" + string(rest[len(rest)/2:])
	}
	d := font.Drawer{Dst: p.RGBA, Src: uniform(rgb), Face: face, Dot: fixed.P(x, y)}
	d.DrawString(s)
	return d.Dot.X.Ceil()
}

// band draws b from y down, and returns where it ends.
func (p *picture) band(b band, y int) int {
	const left, labelGap = margin + gutter, 32
	y += headingHeight
	x := p.text(p.strong, colourInk, left, y-8, mapWidth/2, b.Name)
	p.text(p.plain, colourFaint, x+12, y-8, mapWidth/2, b.Summary)
	columns := mapWidth / p.tile
	for i, c := range p.cells[b.FirstCell:][:b.Cells] {
		dx, dy := i%columns*p.tile, i/columns*p.tile
		if dx == 0 && dy%labelGap == 0 {
			p.text(p.plain, colourFaint, margin, y+dy+10, gutter, b.Start.Add(layout.Size(i)*p.cellSize).String())
		}
		p.cell(c, left+dx, y+dy)
	}
	return y + (b.Cells+columns-1)/columns*p.tile
}

// cell gives a square the colour of one of its classes, by lot, so that each
// colour's area is its share of the bytes.
func (p *picture) cell(c cell, x, y int) {
	side := p.tile
	if side > smallestTile {
		side--
	}
	lot := p.lots.IntN(wholeCell)
	for _, part := range c.parts {
		if lot -= int(part.share); lot < 0 {
			p.box(classColour(part.class), x, y, side, side)
			break
		}
	}
	if c.dirty {
		dot := image.Rect(0, 0, side/2, side/2).Add(image.Pt(x+p.tile/4, y+p.tile/4))
		draw.Draw(p.RGBA, dot, image.NewUniform(color.RGBA{A: 0x60}), image.Point{}, draw.Over)
	}
}

// legend draws the key to the colours from y down, and returns where it ends.
func (p *picture) legend(c *census, dirty bool, y int) int {
	const width = mapWidth / legendColumns
	n := 0
	entry := func(rgb uint32, side int, name, note string) {
		x, y := margin+gutter+n%legendColumns*width, y+n/legendColumns*legendHeight
		p.box(rgb, x+6-side/2, y+10-side/2, side, side)
		x = p.text(p.plain, colourInk, x+19, y+15, width-90, name)
		p.text(p.plain, colourFaint, x+8, y+15, width, note)
		n++
	}
	rest := c.Objects.Bytes
	for i := firstClass; int(i) < len(c.classes) && classColour(i) != colourOther; i++ {
		entry(classColour(i), 12, printable(c.classes[i].Name), sizeText(c.classes[i].Bytes))
		rest -= c.classes[i].Bytes
	}
	if rest > 0 {
		entry(colourOther, 12, c.classes[classOther].Name, sizeText(rest))
	}
	if free := c.classes[classFree]; free.Bytes > 0 {
		entry(colourFree, 12, free.Name, sizeText(free.Bytes))
	}
	if dirty {
		entry(colourInk, 4, "dirty card", "")
	}
	return y + (n+legendColumns-1)/legendColumns*legendHeight
}

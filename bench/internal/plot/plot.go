// Package plot draws the benchmarks' line charts as SVG images, all in one look.
package plot

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// A Colour is a middle tone that shows on both white and black, since a chart has no background.
type Colour string

// The colours of lines.
const (
	Brown  Colour = "#a0785a"
	Pink   Colour = "#c264b8"
	Yellow Colour = "#b8960c"
	Orange Colour = "#e8701a"
	Blue   Colour = "#2f81f7"
	Green  Colour = "#1fa37a"
	Red    Colour = "#e5484d"
	Violet Colour = "#8b70e8"
)

const ink = "#7d8590"

// A Pen is the attributes of a line.
type Pen string

// Grid is the pen of the lines behind the curves.
const Grid Pen = `stroke="` + ink + `" stroke-opacity="0.3"`

// Solid returns the pen for a line of heapkit's.
func Solid(c Colour) Pen { return Pen(`stroke="` + c + `" stroke-width="2.5"`) }

// Dashed returns the pen for a line of a peer's.
func Dashed(c Colour) Pen { return Pen(`stroke="` + c + `" stroke-width="2" stroke-dasharray="6 3"`) }

// An Axis maps the values from Low to High to the pixels from From to To.
type Axis struct{ Low, High, From, To float64 }

// Linear returns a value's pixel on a linear scale.
func (a Axis) Linear(value float64) float64 {
	return a.From + (a.To-a.From)*(value-a.Low)/(a.High-a.Low)
}

// Log returns a value's pixel on a log scale.
func (a Axis) Log(value float64) float64 {
	return a.From + (a.To-a.From)*math.Log(value/a.Low)/math.Log(a.High/a.Low)
}

// A Position is in pixels from the top left corner.
type Position struct{ X, Y float64 }

// An Anchor is the part of a label that lies at its position.
type Anchor string

// The anchors.
const (
	Start  Anchor = "start"
	Middle Anchor = "middle"
	End    Anchor = "end"
)

// A Drawing is an SVG image in the making.
type Drawing struct{ text strings.Builder }

// New returns an empty drawing of so many pixels.
func New(width, height int, title string) *Drawing {
	d := new(Drawing)
	fmt.Fprintf(&d.text, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13">`+"\n", width, height)
	fmt.Fprintf(&d.text, "<title>%s</title>\n", html.EscapeString(title))
	return d
}

// Line joins the positions of a path.
func (d *Drawing) Line(p Pen, path ...Position) {
	var points []string
	for _, at := range path {
		points = append(points, fmt.Sprintf("%.1f,%.1f", at.X, at.Y))
	}
	fmt.Fprintf(&d.text, `<polyline fill="none" %s points="%s"/>`+"\n", p, strings.Join(points, " "))
}

// Horizontal draws a line from left to right at y.
func (d *Drawing) Horizontal(p Pen, left, right, y float64) {
	d.Line(p, Position{left, y}, Position{right, y})
}

// Vertical draws a line from top to bottom at x.
func (d *Drawing) Vertical(p Pen, x, top, bottom float64) {
	d.Line(p, Position{x, top}, Position{x, bottom})
}

// Label writes words whose baseline is at y.
func (d *Drawing) Label(x, y float64, a Anchor, words string) {
	fmt.Fprintf(&d.text, `<text x="%.1f" y="%.1f" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, a, ink, html.EscapeString(words))
}

// Legend draws a sample of a pen from x onwards, and the name of its line after that.
func (d *Drawing) Legend(x, y float64, p Pen, name string) {
	d.Horizontal(p, x, x+30, y)
	d.Label(x+38, y+4, Start, name)
}

// String returns the whole image.
func (d *Drawing) String() string { return d.text.String() + "</svg>\n" }

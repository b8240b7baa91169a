package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// The chart's size and the edges of its plot, in pixels.
const (
	chartWidth, chartHeight = 760, 420
	plotLeft, plotRight     = 70, 600
	plotTop, plotBottom     = 44, 370
)

// The chart has no background, so every colour is a middle tone that shows on both
// white and black.
const ink = "#7d8590"

var colours = []string{"#a0785a", "#c264b8", "#b8960c", "#e8701a", "#2f81f7", "#1fa37a", "#e5484d", "#8b70e8"}

// chartPercentiles returns the points of a line, evenly spaced from p50 to p99.99.
func chartPercentiles() []percentile {
	points := make([]percentile, 64)
	for i := range points {
		points[i] = p50 * percentile(math.Pow(float64(p9999/p50), float64(i)/float64(len(points)-1)))
	}
	return points
}

// An axis maps a range of values to a range of pixels, on a log scale.
type axis struct{ low, high, from, to float64 }

func (a axis) pixel(value float64) float64 {
	return a.from + (a.to-a.from)*math.Log(value/a.low)/math.Log(a.high/a.low)
}

// chart returns an SVG image of latency by percentile, with a line for each store.
func chart(s settings, all []series) string {
	points := chartPercentiles()
	curves := make([][]float64, len(all))
	for i, row := range all {
		for point := range points {
			median, _ := row.median(func(r result) float64 { return milliseconds(max(r.Curve[point], 1)) })
			curves[i] = append(curves[i], median)
		}
	}
	values := slices.Concat(curves...)
	lowest, highest := int(math.Floor(math.Log10(slices.Min(values)))), int(math.Floor(math.Log10(slices.Max(values))))+1
	x := axis{float64(p50), float64(p9999), plotLeft, plotRight}
	y := axis{math.Pow10(lowest), math.Pow10(highest), plotBottom, plotTop}

	var svg drawing
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13">`+"\n", chartWidth, chartHeight)
	fmt.Fprintf(&svg, "<title>%s</title>\n", s.describe())
	svg.label(plotLeft, plotTop-22, "start", fmt.Sprintf("Latency in milliseconds at %d requests a second, %s mix", s.Rate, s.Mix))
	svg.label((plotLeft+plotRight)/2, plotBottom+40, "middle", "Percentile")
	for _, p := range []percentile{p50, p90, p99, p999, p9999} {
		at := x.pixel(float64(p))
		svg.line(grid, position{at, plotTop}, position{at, plotBottom})
		svg.label(at, plotBottom+20, "middle", fmt.Sprintf("p%.4g", 100-100/p))
	}
	for power := lowest; power <= highest; power++ {
		at := y.pixel(math.Pow10(power))
		svg.line(grid, position{plotLeft, at}, position{plotRight, at})
		svg.label(plotLeft-8, at+4, "end", strconv.FormatFloat(math.Pow10(power), 'f', -1, 64))
	}
	for i, row := range all {
		var path []position
		for point, p := range points {
			path = append(path, position{x.pixel(float64(p)), y.pixel(curves[i][point])})
		}
		pen, legend := penOf(row.peer), float64(plotTop+8+22*i)
		svg.line(pen, path...)
		svg.line(pen, position{plotRight + 20, legend}, position{plotRight + 50, legend})
		svg.label(plotRight+58, legend+4, "start", row.name)
	}
	return svg.String() + "</svg>\n"
}

// A pen is the attributes of a line.
type pen string

const grid pen = `stroke="` + ink + `" stroke-opacity="0.3"`

// penOf gives a peer the same colour in every chart. Only heapkit's lines are solid.
func penOf(p peer) pen {
	i := slices.IndexFunc(peers(), func(other peer) bool { return other.name == p.name })
	stroke := pen(`stroke="` + colours[i%len(colours)] + `"`)
	if p.heapkit {
		return stroke + ` stroke-width="2.5"`
	}
	return stroke + ` stroke-width="2" stroke-dasharray="6 3"`
}

type position struct{ x, y float64 }

// A drawing is the text of an SVG image.
type drawing struct{ strings.Builder }

func (d *drawing) line(p pen, path ...position) {
	var points []string
	for _, at := range path {
		points = append(points, fmt.Sprintf("%.1f,%.1f", at.x, at.y))
	}
	fmt.Fprintf(d, `<polyline fill="none" %s points="%s"/>`+"\n", p, strings.Join(points, " "))
}

func (d *drawing) label(x, y float64, anchor, words string) {
	fmt.Fprintf(d, `<text x="%.1f" y="%.1f" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, anchor, ink, words)
}

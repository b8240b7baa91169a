package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/heapkit/heapkit/cmd/bench/internal/plot"
)

// The chart has a row for each trace and a column for each comparison. These are in pixels.
const (
	chartWidth, chartTop, chartFoot = 760, 62, 20
	rowHeight                       = 226
	// The margins lie between a panel's edges and its plot.
	leftMargin, rightMargin, topMargin, bottomMargin = 50, 20, 26, 50
)

// A panel is one comparison on one trace.
type panel struct {
	comparison
	title, unit string
}

// panels returns the trace's row of the chart.
func (o outcome) panels() []panel {
	return slices.DeleteFunc([]panel{
		{o.entries, o.trace.name + ", as many entries", "Entries"},
		{o.memory, o.trace.name + ", equal memory", "Resident MiB"},
	}, func(p panel) bool { return len(p.curves) == 0 })
}

// chart returns an SVG image of hit ratio by size, with a line for each store in each panel.
func chart(all []outcome, credit string) string {
	const title = "Hits, in percent of requests"
	height := chartTop + rowHeight*len(all) + chartFoot
	svg := plot.New(chartWidth, height, title)
	svg.Label(leftMargin, 20, plot.Start, title)
	drawLegend(svg, all[0])
	for row, o := range all {
		panels := o.panels()
		width := float64(chartWidth / len(panels))
		for column, p := range panels {
			p.draw(svg, plot.Position{X: width * float64(column), Y: float64(chartTop + rowHeight*row)}, width)
		}
	}
	if credit != "" {
		svg.Label(leftMargin, float64(height-6), plot.Start, credit)
	}
	return svg.String()
}

func drawLegend(svg *plot.Drawing, o outcome) {
	const sampleAndGaps, letterWidth = 64, 4.8
	drawn, x := slices.Concat(o.entries.curves, o.memory.curves), float64(leftMargin)
	for _, c := range contenders {
		if slices.ContainsFunc(drawn, func(other curve) bool { return other.name == c.name }) {
			svg.Legend(x, 42, c.pen, c.name)
			x += sampleAndGaps + letterWidth*float64(len(c.name))
		}
	}
}

func (p panel) draw(svg *plot.Drawing, corner plot.Position, width float64) {
	left, right := corner.X+leftMargin, corner.X+width-rightMargin
	top, bottom := corner.Y+topMargin, corner.Y+rowHeight-bottomMargin
	svg.Label(left, top-10, plot.Start, p.title)
	svg.Label((left+right)/2, bottom+35, plot.Middle, fmt.Sprintf("%s, with values of %d bytes", p.unit, p.value))

	var sizes, hits []float64
	for _, c := range p.curves {
		for _, at := range c.points {
			sizes, hits = append(sizes, at.size), append(hits, float64(at.hits))
		}
	}
	if len(sizes) == 0 {
		return
	}
	// The slack keeps the axis from being empty when every run has one size.
	const slack = 1.05
	x := plot.Axis{Low: slices.Min(sizes) / slack, High: slices.Max(sizes) * slack, From: left, To: right}
	for _, size := range logTicks(x.Low, x.High) {
		svg.Vertical(plot.Grid, x.Log(size), top, bottom)
		svg.Label(x.Log(size), bottom+17, plot.Middle, strconv.FormatFloat(size, 'f', -1, 64))
	}
	ticks := percentTicks(slices.Min(hits), slices.Max(hits))
	y := plot.Axis{Low: ticks[0], High: ticks[len(ticks)-1], From: bottom, To: top}
	for _, tick := range ticks {
		svg.Horizontal(plot.Grid, left, right, y.Linear(tick))
		svg.Label(left-8, y.Linear(tick)+4, plot.End, strconv.FormatFloat(tick, 'f', -1, 64))
	}
	// heapkit's solid line is first, so it hides none of the dashed ones.
	for _, c := range p.curves {
		var path []plot.Position
		for _, at := range c.points {
			path = append(path, plot.Position{X: x.Log(at.size), Y: y.Linear(float64(at.hits))})
		}
		svg.Line(c.pen, path...)
	}
}

// logTicks returns the numbers from low to high that are 1, 2 or 5 times a power of ten.
func logTicks(low, high float64) (ticks []float64) {
	for power := int(math.Floor(math.Log10(low))); math.Pow10(power) <= high; power++ {
		for _, digit := range []float64{1, 2, 5} {
			if tick := digit * math.Pow10(power); low <= tick && tick <= high {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}

// percentTicks returns from two to seven round percentages that span low to high.
func percentTicks(low, high float64) (ticks []float64) {
	for _, step := range []float64{1, 2, 5, 10, 20} {
		first := math.Floor(low / step)
		last := max(math.Ceil(high/step), first+1)
		if last-first <= 6 {
			for i := first; i <= last; i++ {
				ticks = append(ticks, i*step)
			}
			break
		}
	}
	return ticks
}

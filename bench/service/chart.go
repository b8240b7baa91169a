package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/heapkit/heapkit/cmd/bench/internal/plot"
)

// The chart's size and the edges of its plot, in pixels.
const (
	chartWidth, chartHeight = 760, 420
	plotLeft, plotRight     = 70, 600
	plotTop, plotBottom     = 44, 370
)

var colours = []plot.Colour{plot.Brown, plot.Pink, plot.Yellow, plot.Orange, plot.Blue, plot.Green, plot.Red, plot.Violet}

// chartPercentiles returns the points of a line, evenly spaced from p50 to p99.99.
func chartPercentiles() []percentile {
	points := make([]percentile, 64)
	for i := range points {
		points[i] = p50 * percentile(math.Pow(float64(p9999/p50), float64(i)/float64(len(points)-1)))
	}
	return points
}

// chart returns an SVG image of latency by percentile, with a line for each store.
func chart(s settings, all []series) string {
	points := chartPercentiles()
	curves := make([][]float64, len(all))
	for i, row := range all {
		for point := range points {
			latencies := row.of(func(r result) float64 { return milliseconds(max(r.Curve[point], 1)) })
			curves[i] = append(curves[i], latencies.Median())
		}
	}
	values := slices.Concat(curves...)
	lowest, highest := int(math.Floor(math.Log10(slices.Min(values)))), int(math.Floor(math.Log10(slices.Max(values))))+1
	x := plot.Axis{Low: float64(p50), High: float64(p9999), From: plotLeft, To: plotRight}
	y := plot.Axis{Low: math.Pow10(lowest), High: math.Pow10(highest), From: plotBottom, To: plotTop}

	svg := plot.New(chartWidth, chartHeight, s.describe())
	svg.Label(plotLeft, plotTop-22, plot.Start, fmt.Sprintf("Latency in milliseconds at %d requests a second, %s mix", s.Rate, s.Mix))
	svg.Label((plotLeft+plotRight)/2, plotBottom+40, plot.Middle, "Percentile")
	for _, p := range []percentile{p50, p90, p99, p999, p9999} {
		at := x.Log(float64(p))
		svg.Vertical(plot.Grid, at, plotTop, plotBottom)
		svg.Label(at, plotBottom+20, plot.Middle, fmt.Sprintf("p%.4g", 100-100/p))
	}
	for power := lowest; power <= highest; power++ {
		at := y.Log(math.Pow10(power))
		svg.Horizontal(plot.Grid, plotLeft, plotRight, at)
		svg.Label(plotLeft-8, at+4, plot.End, strconv.FormatFloat(math.Pow10(power), 'f', -1, 64))
	}
	for i, row := range all {
		var path []plot.Position
		for point, p := range points {
			path = append(path, plot.Position{X: x.Log(float64(p)), Y: y.Log(curves[i][point])})
		}
		pen := penOf(row.peer)
		svg.Line(pen, path...)
		svg.Legend(plotRight+20, float64(plotTop+8+22*i), pen, row.name)
	}
	return svg.String()
}

// penOf gives a peer the same colour in every chart. Only heapkit's lines are solid.
func penOf(p peer) plot.Pen {
	i := slices.IndexFunc(peers(), func(other peer) bool { return other.name == p.name })
	if p.heapkit {
		return plot.Solid(colours[i%len(colours)])
	}
	return plot.Dashed(colours[i%len(colours)])
}

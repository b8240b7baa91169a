package hprof

import (
	"flag"
	"fmt"
	"testing"
)

var baseline = flag.String("baseline", "", "the absolute `path` of another heaptool, whose top is timed too")

// BenchmarkGrowth times top and suspects on a dump, and on one with a tenth of its objects.
func BenchmarkGrowth(b *testing.B) {
	r := newRig(b)
	type contender struct{ name, tool, command string }
	contenders := []contender{{"top", r.path("heaptool"), "top"}, {"suspects", r.path("heaptool"), "suspects"}}
	if *baseline != "" {
		contenders = append(contenders, contender{"baseline-top", *baseline, "top"})
	}
	for _, size := range []int{*objects / 10, *objects} {
		file := r.dump(size)
		for _, c := range contenders {
			b.Run(fmt.Sprint(size, "/", c.name), func(b *testing.B) {
				r.measure(b, file, func(r rig) result { return r.run(c.tool, c.command, file) })
			})
		}
	}
}

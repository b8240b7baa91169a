package main

import (
	"fmt"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

var (
	threadsCommand = command{"threads", "go -C bench run ./malloc -passes 9 -samples"}
	tracesCommand  = command{"traces", `bench/malloc/record.sh "$WORK"/traces >&2 &&` + "\n" +
		`  go -C bench run ./malloc -passes 9 -samples "$WORK"/traces/* "$DATA"/traces/{cc1plus,git,python,sqlite}.rep.gz`}
	holesCommand = goTest("holes", "./freelist ./alloc", "Holes|NewLocal|Bump", "-benchtime 100ms -count 3")
)

var mallocTables = []table{
	{"threads", []command{threadsCommand}, threadsTable},
	{"traces", []command{tracesCommand}, tracesTable},
	{"malloc-headline", []command{threadsCommand, tracesCommand}, mallocHeadline},
	{"fragmentation", []command{tracesCommand}, fragmentationTable},
	{"holes", []command{holesCommand}, holesTable},
	{"malloc-costs", []command{holesCommand}, mallocCostsTable},
}

// A suite is a list of jobs that the allocators take turns at.
type suite struct {
	prefix string
	unit   samples.Unit
	jobs   []label
}

var (
	patterns = suite{"Threads", "ns/step", named("churn-1k", "churn-64k", "swap-1k", "swap-64k", "pipe", "relay")}
	traces   = suite{"Traces", "ns/op", named("apt-cache", "awk", "bash", "cc1", "cc1plus", "find", "git", "jq", "objdump", "perl", "python", "sqlite", "vim")}
)

func (u suite) benchmark(job, allocator string) string { return u.prefix + "/" + job + "/" + allocator }

func (u suite) time(s *sheet, job, allocator string) samples.Series {
	return s.get(u.benchmark(job, allocator), u.unit)
}

func (u suite) meanTime(s *sheet, allocator string) samples.Series {
	var times []samples.Series
	for _, job := range u.jobs {
		times = append(times, u.time(s, job.key, allocator))
	}
	return geometricMean(times)
}

// timeOver returns the ratio of one allocator's mean time to another's.
func (u suite) timeOver(s *sheet, allocator, base string) string {
	if allocator == base {
		return ""
	}
	return ratio(u.meanTime(s, allocator), u.meanTime(s, base))
}

// writeMeans adds rows that sum up each allocator's column.
func (u suite) writeMeans(s *sheet, allocators []label) {
	s.rowAcross("Geometric mean", allocators, func(a string) string { return median(u.meanTime(s, a)) })
	for _, base := range []string{"glibc", "mimalloc"} {
		s.rowAcross("Over "+base+"'s", allocators, func(a string) string { return u.timeOver(s, a, base) })
	}
}

func threadsTable(s *sheet) {
	allocators := []label{{"**`Local`**", "local"}, {"`Shared`", "shared"}, {"The floor", "floor"}, {"glibc", "glibc"}, {"jemalloc", "jemalloc"}, {"mimalloc", "mimalloc"}}
	s.grid("ns for a step, and peak MiB", patterns.jobs, allocators, func(pattern, allocator string) string {
		return fmt.Sprintf("%s, %.1f", withSpread(patterns.time(s, pattern, allocator)), s.get(patterns.benchmark(pattern, allocator), "peak-MiB").Median())
	})
	patterns.writeMeans(s, allocators)
}

func tracesTable(s *sheet) {
	allocators := []label{
		{"segregated", "segregated"}, {"**`Local`**", "local"}, {"`Shared`", "shared"}, {"best", "best"}, {"next", "next"}, {"first", "first"}, {"The floor", "floor"},
		{"glibc", "glibc"}, {"jemalloc", "jemalloc"}, {"mimalloc", "mimalloc"}, {"modernc", "modernc"}, {"Go's `make`", "make"},
	}
	s.grid("ns for an operation", traces.jobs, allocators, func(trace, allocator string) string { return median(traces.time(s, trace, allocator)) })
	traces.writeMeans(s, allocators)
}

func mallocHeadline(s *sheet) {
	s.header("Work", "Time over glibc's", "Over mimalloc's")
	s.row("Six patterns on two threads", patterns.timeOver(s, "local", "glibc"), patterns.timeOver(s, "local", "mimalloc"))
	s.row("Traces of thirteen real programs", traces.timeOver(s, "local", "glibc"), traces.timeOver(s, "local", "mimalloc"))
}

var policies = []label{{"segregated", "segregated"}, {"best", "best"}, {"next", "next"}, {"first", "first"}}

func fragmentationTable(s *sheet) {
	s.grid("Fragmentation, %", append([]label{{"`Local`", "local"}}, policies...), traces.jobs, func(allocator, trace string) string {
		return fmt.Sprintf("%.1f", s.get(traces.benchmark(trace, allocator), "fragmentation-%").Median())
	})
}

func holesTable(s *sheet) {
	s.grid("ns, by the number of holes", policies, []label{{"1,000", "1000"}, {"10,000", "10000"}, {"100,000", "100000"}, {"1,000,000", "1000000"}},
		func(policy, holes string) string { return s.cell("Holes/"+policy+"/"+holes, "ns/op") })
}

func mallocCostsTable(s *sheet) {
	s.header("What", "ns")
	s.row("Make a `Local`, use it once and close it", s.cell("NewLocal", "ns/op"))
	s.row("A bump allocation", s.cell("Bump", "ns/op"))
}

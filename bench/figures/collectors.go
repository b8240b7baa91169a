package main

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

var (
	peersCommand      = command{"peers", "go -C bench run ./collectors -rounds 9 -samples"}
	collectorsCommand = goTest("collectors", "./cmd/internal/workload", "Collectors", "-benchtime 1x -count 3")
	cliffsCommand     = goTest("cliffs", "./gc", "Cliffs", "-benchtime 1x -count 3")
	storeCommand      = goTest("store", "./gc", "Store|MinorPause", "-benchtime 200ms -count 3")
	barriersCommand   = goTest("barriers", "./cmd/internal/workload", "Barriers", "-benchtime 1x -count 3")
	allocateCommand   = goTest("allocate", "./gc", "Allocate|EmptyDo|OopMaps|GoCollection", "-benchtime 200ms -count 5")
	workersCommand    = goTest("workers", "./cmd/internal/workload", "Workers", "-benchtime 1x -count 3")
	kernelsCommand    = goTest("kernels", "./internal/asm", ".", "-benchtime 100ms -count 5")
	cardCommand       = command{"card", "go -C bench test ./barrier -bench . -benchtime 100ms -count 5"}
)

var collectorTables = []table{
	{"peers", []command{peersCommand}, peersTable},
	{"peers-headline", []command{peersCommand}, peersHeadline},
	{"collectors", []command{collectorsCommand}, collectorsTable},
	{"cliffs", []command{cliffsCommand}, cliffsTable},
	{"barriers", []command{storeCommand, barriersCommand}, barriersTable},
	{"allocation", []command{allocateCommand}, allocationTable},
	{"workers", []command{workersCommand}, workersTable},
	{"kernels", []command{kernelsCommand, cardCommand}, kernelsTable},
}

func peerSeconds(s *sheet, workload, peer string) samples.Series {
	return s.get("Peers/"+workload+"/"+peer, "s")
}

// speedOver returns how many times as fast heapkit is as the fastest of some peers.
func speedOver(s *sheet, workload string, peers ...string) string {
	fastest := slices.MinFunc(peers, func(a, b string) int {
		return cmp.Compare(peerSeconds(s, workload, a).Median(), peerSeconds(s, workload, b).Median())
	})
	return ratio(peerSeconds(s, workload, fastest), peerSeconds(s, workload, "heapkit"))
}

var hotSpot = []string{"serial", "parallel", "g1"}

func peersTable(s *sheet) {
	workloads := []label{{"`trees 20`, 768 MiB", "trees"}, {"`churn 20`, 256 MiB", "churn"}, {"`graph 22`, 512 MiB", "graph"}}
	onlyWorkload := map[string]string{"compact": "graph", "floor": "trees"}
	s.grid("Seconds, and peak memory", []label{
		{"**heapkit**", "heapkit"}, {"with `-tags purego`", "purego"}, {"with `--collector compact`", "compact"}, {"The floor", "floor"},
		{"Go", "go"}, {"Boehm", "boehm"}, {"HotSpot Serial", "serial"}, {"HotSpot Parallel", "parallel"}, {"HotSpot G1", "g1"},
	}, workloads, func(peer, workload string) string {
		if cmp.Or(onlyWorkload[peer], workload) != workload {
			return ""
		}
		return withSpread(peerSeconds(s, workload, peer)) + ", " + median(s.get("Peers/"+workload+"/"+peer, "peak-MiB")) + " MiB"
	})
	s.rowAcross("Times as fast as Go", workloads, func(w string) string { return speedOver(s, w, "go") })
	s.rowAcross("as Boehm", workloads, func(w string) string { return speedOver(s, w, "boehm") })
	s.rowAcross("as HotSpot's fastest", workloads, func(w string) string { return speedOver(s, w, hotSpot...) })
	s.row("Time over the floor's", ratio(peerSeconds(s, "trees", "heapkit"), peerSeconds(s, "trees", "floor")), "", "")
}

func peersHeadline(s *sheet) {
	s.header("Workload", "heapkit", "Times as fast as Go's heap", "as Boehm", "as HotSpot's fastest")
	for _, w := range []label{
		{"`trees 20`: short-lived objects", "trees"}, {"`churn 20`: a table whose values die old", "churn"}, {"`graph 22`: one full collection", "graph"},
	} {
		s.row(w.title, median(peerSeconds(s, w.key, "heapkit"))+" s", speedOver(s, w.key, "go"), speedOver(s, w.key, "boehm"), speedOver(s, w.key, hotSpot...))
	}
}

// named returns labels whose titles are their keys, as code.
func named(keys ...string) (labels []label) {
	for _, key := range keys {
		labels = append(labels, label{"`" + key + "`", key})
	}
	return labels
}

func collectorsTable(s *sheet) {
	s.header("Collector", "`trees 20` in 768 MiB, s", "Longest pause, ms", "`churn 20` in 512 MiB, s", "Longest pause, ms")
	for _, c := range slices.Insert(named("generational", "compact", "concurrent", "sweep", "copy", "refcount"), 1, label{"with `NoPauseTarget`", "no-target"}) {
		trees, churn := "Collectors/trees/"+c.key, "Collectors/churn/"+c.key
		s.row(c.title, s.time(trees, seconds), s.cell(trees, "longest-pause-ms"), s.time(churn, seconds), s.cell(churn, "longest-pause-ms"))
	}
}

func cliffsTable(s *sheet) {
	s.grid("Longest pause, ms", named("generational", "concurrent"), []label{
		{"A long list", "list"}, {"The same, built with no safepoint", "load"}, {"One huge array", "array"}, {"Roots", "roots"},
		{"A graph behind an ephemeron", "ephemeron"}, {"Weak slots", "weak"}, {"Finalizers", "finalizers"},
	}, func(collector, shape string) string { return s.cell("Cliffs/"+shape+"/"+collector, "ms/longest-pause") })
}

func barriersTable(s *sheet) {
	s.header("Barrier", "Store, ns", "Minor pause with 36 MiB old, µs", "With 360 MiB", "`churn 20`, s")
	store := func(variant string) string { return s.cell("Store/"+variant+"/1", "ns/op") }
	for _, set := range []struct{ name, variant string }{
		{"card", "generational"}, {"conditional", "generational/conditional"}, {"slot", "generational/slot"}, {"object", "generational/object"},
	} {
		minor := "MinorPause/" + set.name
		s.row("`"+set.name+"`", store(set.variant), s.time(minor+"/36MiB", microseconds), s.time(minor+"/360MiB", microseconds), s.time("Barriers/"+set.name, seconds))
	}
	s.row("`satb`", store("concurrent"), "", "", s.time("Barriers/satb", seconds))
	s.row("`incremental`", store("concurrent/incremental"), "", "", s.time("Barriers/incremental", seconds))
	s.row("`refcount`", store("refcount"), "", "", "")
}

func allocationTable(s *sheet) {
	s.grid("ns of wall time for a 32-byte object", []label{{"One mutator", "1"}, {"Two", "2"}},
		named("generational", "sweep", "compact", "copy", "concurrent", "refcount"),
		func(mutators, collector string) string { return s.cell("Allocate/"+collector+"/"+mutators, "ns/op") })
}

func workersTable(s *sheet) {
	s.grid("Full collection, ms", named("generational", "compact"),
		[]label{{"`graph 22`, one worker", "22/1"}, {"Two workers", "22/2"}, {"`graph 25`, two workers", "25/2"}},
		func(collector, run string) string { return s.cell("Workers/"+collector+"/"+run, "full-pause-ms") })
}

func kernelsTable(s *sheet) {
	s.header("Kernel", "AVX2", "Go")
	row := func(title, benchmark string, unit samples.Unit, scale float64) {
		s.row(title, withSpread(s.get(benchmark+"/avx2", unit).Times(scale)), withSpread(s.get(benchmark+"/reference", unit).Times(scale)))
	}
	const gigabytes, prefetchedReads = 1e-3, 1 << 20
	row("Search the clean cards of 256 MiB, µs", "FindDirty/256MiB", "ns/op", microseconds)
	row("Dirty 64 cards, ns", "DirtyCards/64", "ns/op", 1)
	row("Dirty 8,192 cards, ns", "DirtyCards/8192", "ns/op", 1)
	row("Slide 64 MiB that is all live, GB/s", "Slide/dense", "MB/s", gigabytes)
	row("Slide it when four fifths are live, GB/s", "Slide/mixed", "MB/s", gigabytes)
	row("Slide it when nearly all is dead, GB/s", "Slide/sparse", "MB/s", gigabytes)
	row("Copy an object of 96 bytes, ns", "Copy/96", "ns/op", 1)
	row("Copy one of 2,048 bytes, ns", "Copy/2048", "ns/op", 1)
	row("Read at random and branch on the result, with and without prefetching, ns", "Prefetch/random", "ns/op", 1.0/prefetchedReads)
	s.row("One store with its card, as a call and inlined, ns", s.cell("Store/assembly", "ns/op"), s.cell("Store/inlined", "ns/op"))
}

package main

import "github.com/heapkit/heapkit/cmd/bench/internal/samples"

func service(name, flags string) command {
	return command{name, "go -C bench run ./service -samples " + flags}
}

var (
	serviceCommand = service("service", "-rounds 5 -throughput 8s -latency 20s -chart ../docs/latency.svg \\\n"+
		"  -stores cache,cache-bytes,fastcache,heapkit,box,no-target,concurrent,map,otter,bigcache")
	fewCommand   = service("few", "-rounds 3 -throughput 6s -latency 0 -records 2000000 -stores heapkit -goroutines 16")
	crowdCommand = service("crowd", "-rounds 5 -throughput 6s -latency 0 -records 2000000 -stores heapkit,cache,cache-bytes,fastcache -goroutines 20000")
	largeCommand = service("large", "-rounds 1 -throughput 30s -latency 0 -records 23100000 -stores heapkit")
	driftCommand = service("drift", "-rounds 3 -latency 0 -mix drifting -full 85 -heap 256 -largest 1048576 -stores heapkit")
	hitsCommand  = command{"hits", "go -C bench run ./hits -chart ../docs/hits.svg \\\n" +
		"  -credit 'The cache2k traces, recorded by headissue GmbH (Jens Wilke) and published under CC BY 4.0' \\\n" +
		`  "$DATA"/requests/{web07,web12,orm-busy,orm-night}.trace.gz`}
	cacheCommand = goTest("cache", "./cache", ".", "-benchtime 500ms -count 3")
)

var serviceTables = []table{
	{"service", []command{serviceCommand}, serviceTable},
	{"service-headline", []command{serviceCommand}, serviceHeadline},
	{"loads", []command{fewCommand, crowdCommand, largeCommand, driftCommand}, loadsTable},
	{"cache-pairs", []command{serviceCommand, crowdCommand}, cachePairsTable},
	{"cache-calls", []command{cacheCommand}, cacheCallsTable},
	{"hits", []command{hitsCommand}, func(s *sheet) { s.text.Write(s.outputs[hitsCommand]) }},
}

// storeCell returns a cell of a grid whose rows are stores, and whose columns' keys are units.
func storeCell(s *sheet, format func(samples.Series) string) func(store, unit string) string {
	return func(store, unit string) string { return format(s.get("Service/"+store, samples.Unit(unit))) }
}

func serviceTable(s *sheet) {
	hasPauses := map[string]bool{"heapkit": true, "box": true, "no-target": true, "concurrent": true}
	s.grid("Store", []label{
		{"**Package `cache`**", "cache"}, {"**Package `gc`**", "heapkit"}, {"with `container.Box`", "box"}, {"with `NoPauseTarget`", "no-target"},
		{"with `concurrent`", "concurrent"}, {"Go's map", "map"}, {"otter", "otter"}, {"bigcache", "bigcache"}, {"fastcache", "fastcache"},
	}, []label{
		{"Thousand requests a second", "krequests/s"}, {"p99.9, ms", "p99.9-ms"}, {"Slowest request, ms", "max-ms"},
		{"Peak MiB", "peak-MiB"}, {"Longest pause, ms", "longest-pause-ms"},
	}, func(store, unit string) string {
		if unit == "longest-pause-ms" && !hasPauses[store] {
			return ""
		}
		return storeCell(s, withSpread)(store, unit)
	})
}

func serviceHeadline(s *sheet) {
	s.grid("Store", []label{
		{"**heapkit's cache**", "cache"}, {"**heapkit's collected heap**, as linked objects", "heapkit"},
		{"fastcache, with a codec written by hand", "fastcache"}, {"bigcache, with the same codec", "bigcache"}, {"otter", "otter"}, {"Go's map", "map"},
	}, []label{{"Thousand requests a second", "krequests/s"}, {"p99.9 latency, ms", "p99.9-ms"}, {"Peak MiB", "peak-MiB"}}, storeCell(s, median))
}

func loadsTable(s *sheet) {
	s.header("Load", "Thousand requests a second", "99% of pauses within, ms", "Longest pause, ms", "Longest delay, ms", "Fallbacks", "Refusals")
	for _, load := range []struct {
		title string
		command
	}{
		{"16 goroutines", fewCommand}, {"20,000 goroutines", crowdCommand}, {"4.9 GiB of records", largeCommand}, {"Drifting sizes, 85% full", driftCommand},
	} {
		cells := []string{load.title}
		for _, unit := range []samples.Unit{"krequests/s", "pause-p99-ms", "longest-pause-ms", "longest-delay-ms", "fallbacks", "refusals"} {
			cells = append(cells, withSpread(s.getFrom(load.command, "Service/heapkit", unit)))
		}
		s.row(cells...)
	}
}

func cachePairsTable(s *sheet) {
	s.header("Store", "Thousand requests a second", "Over fastcache", "p99.9, ms", "Peak MiB", "Misses, %", "With 20,000 goroutines", "Over fastcache")
	for _, store := range []label{{"**`Cache[K, record]`**", "cache"}, {"`Cache[K, []byte]`", "cache-bytes"}, {"fastcache", "fastcache"}} {
		name := "Service/" + store.key
		overFastcache := func(c command) string {
			if store.key == "fastcache" {
				return ""
			}
			return ratio(s.getFrom(c, name, "krequests/s"), s.getFrom(c, "Service/fastcache", "krequests/s"))
		}
		s.row(store.title, s.cell(name, "krequests/s"), overFastcache(serviceCommand), s.cell(name, "p99.9-ms"), s.cell(name, "peak-MiB"), s.cell(name, "misses-%"),
			withSpread(s.getFrom(crowdCommand, name, "krequests/s")), overFastcache(crowdCommand))
	}
}

func cacheCallsTable(s *sheet) {
	s.header("In a full cache of 256 MiB", "Time")
	s.row("`Append` of 300 bytes, for one of 1,000 keys, on two goroutines, ns", s.cell("Append/few", "ns/op"))
	s.row("The same, for any key", s.cell("Append/any", "ns/op"))
	s.row("`Set` of 300 bytes, which evicts, ns", s.cell("SetAndEvict/300", "ns/op"))
	s.row("The longest `Set` of 1 MiB among entries of 48 bytes, ms", s.cell("SetAndEvict/48,then-1M", "longest-ms"))
	s.row("`Save`, ms", s.time("File/Save", milliseconds))
	s.row("`Open`, ms", s.time("File/Open", milliseconds))
}

package main

import "github.com/heapkit/heapkit/cmd/bench/internal/samples"

func dumps(name, flags string) command {
	return command{name, "go -C bench test ./hprof -run '^$' -timeout 1h " + flags}
}

var (
	captureCommand = dumps("capture", "-bench GoCapture -objects 6000000 -benchtime 3x")
	dumpCommand    = dumps("dump", "-bench Dump -benchtime 1x -count 3")
	growthCommand  = dumps("growth", "-bench Growth -objects 20000000 -benchtime 1x")
	exportCommand  = goTest("export", "./cmd/heaptool", "Export", "-benchtime 1x")
)

var toolTables = []table{
	{"capture", []command{captureCommand}, captureTable},
	{"dumps", []command{dumpCommand}, dumpsTable},
	{"growth", []command{growthCommand}, growthTable},
	{"export", []command{exportCommand}, exportTable},
}

func captureTable(s *sheet) {
	sizes := []label{{"600,000 objects", "GoCapture/600000"}, {"6 million", "GoCapture/6000000"}}
	s.grid("", []label{
		{"The program is stopped for", "pause-ms"}, {"of which copying", "copy-ms"}, {"One thread reads its memory from `/proc`, and keeps nothing", "plain-read-ms"},
	}, sizes, func(unit, size string) string { return s.cell(size, samples.Unit(unit)) + " ms" })
	for _, process := range []label{
		{"`capture`", "capture"}, {"`suspects`", "suspects"},
		{"`suspects` on a JVM dump of such a map, with as many objects", "jvm-sessions"}, {"`suspects` on a dump of the [shop](#jvm-dumps), with as many objects", "jvm-shop"},
	} {
		s.rowAcross(process.title, sizes, func(size string) string {
			return s.cell(size, samples.Unit(process.key+"-s")) + " s, " + s.cell(size, samples.Unit(process.key+"-MiB")) + " MiB"
		})
	}
}

func dumpsTable(s *sheet) {
	s.header("Command", "heaptool, s", "VisualVM, s", "Times as fast", "heaptool, MiB", "VisualVM, MiB")
	for _, c := range named("stats", "top") {
		ours, theirs := "Dump/"+c.key+"/heaptool", "Dump/"+c.key+"/visualvm"
		s.row(c.title, s.time(ours, seconds), s.time(theirs, seconds), ratio(s.get(theirs, "ns/op"), s.get(ours, "ns/op")),
			median(s.get(ours, "peak-MiB")), median(s.get(theirs, "peak-MiB")))
	}
}

func growthTable(s *sheet) {
	s.grid("Command", named("top", "suspects"), []label{{"2 million objects", "2000000"}, {"20 million", "20000000"}}, func(command, size string) string {
		benchmark := "Growth/" + size + "/" + command
		return s.time(benchmark, seconds) + " s, " + s.cell(benchmark, "peak-MiB") + " MiB"
	})
}

func exportTable(s *sheet) {
	s.header("Command", "File, MiB", "Seconds", "Memory beyond the file, MiB")
	s.row("`get --json`", s.cell("Export", "file-MiB"), s.time("Export", seconds), s.cell("Export", "MiB-beyond"))
}

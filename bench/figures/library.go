package main

import (
	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

var (
	machineCommand    = command{"machine", `echo "$(nproc) cores of $(lscpu | sed -n 's/^Model name: *//p'), $(. /etc/os-release && echo "$PRETTY_NAME"), $(go env GOVERSION)."`}
	containersCommand = goTest("containers", "./container", "StringMap|LongestPut|Restart|BinarySize", "-benchtime 1x -count 3")
	saveCommand       = goTest("save", "./gc", "(Save|Convert)/^(generational|stopped|In|Elements|1000000)$", "-benchtime 1x -count 3")
	idleCommand       = goTest("idle", "./gc", "TenThousand/generational", "-benchtime 1x")
	stackMapCommand   = goTest("stackmap", "./gc/stackmap", "Scan", "-benchtime 200ms -count 5")
	walkerCommand     = goTest("walker", "./walker", ".", "-benchtime 300ms -count 3")
	snapshotCommand   = goTest("snapshot", "./snapshot", "File", "-benchtime 1x -count 3 -large")
)

var machineTable = table{"machine", []command{machineCommand}, func(s *sheet) { s.text.Write(s.outputs[machineCommand]) }}

var libraryTables = []table{
	{"maps", []command{containersCommand}, mapsTable},
	{"restart", []command{containersCommand, saveCommand}, restartTable},
	{"saving", []command{saveCommand}, savingTable},
	{"costs", []command{allocateCommand, containersCommand, idleCommand, stackMapCommand}, costsTable},
	{"walker", []command{walkerCommand}, walkerTable},
	{"snapshots", []command{snapshotCommand}, snapshotsTable},
}

func mapsTable(s *sheet) {
	s.grid("Map", []label{{"`container.Map`", "heapkit"}, {"Go's map", "go"}}, []label{{"Insert, ns", "ns/insert"}, {"Lookup, ns", "ns/lookup"}, {"MiB", "MiB"}},
		func(kind, unit string) string { return s.cell("StringMap/"+kind, samples.Unit(unit)) })
}

func restartTable(s *sheet) {
	s.header("Step", "ms")
	for _, step := range []label{{"Build the table", "build-ms"}, {"`Save`", "save-ms"}, {"`Open`", "verified-ms"}, {"`OpenTrusted`", "trusted-ms"}} {
		s.row(step.title, s.cell("Restart", samples.Unit(step.key)))
	}
	s.row("`Open` one million users with a `Schema` that changes their types", s.time("Convert/1000000", milliseconds))
}

func savingTable(s *sheet) {
	s.grid("Heap", []label{
		{"Accounts, with default options", "Save/generational"}, {"Accounts, with `NoPauseTarget`", "Save/stopped"},
		{"One array, written through `In`", "SaveOfOneArray/In"}, {"One array, written through `Elements`", "SaveOfOneArray/Elements"},
	}, []label{{"`Save`, ms", "ms/save"}, {"Slowest request meanwhile, ms", "ms/longest-wait"}},
		func(benchmark, unit string) string { return s.cell(benchmark, samples.Unit(unit)) })
}

func costsTable(s *sheet) {
	s.header("What", "Cost")
	s.row("An empty `Do`, ns", s.cell("EmptyDo/Do", "ns/op"))
	s.row("Locking and unlocking a mutex, for comparison, ns", s.cell("EmptyDo/mutex", "ns/op"))
	s.row("`runtime.GC()` with a list of twenty million objects in a heap, ms", s.time("GoCollection/heapkit", milliseconds))
	s.row("The same with the list on Go's heap, ms", s.time("GoCollection/go", milliseconds))
	s.row("The longest `Map.Put` on the way to twenty million keys, ms", s.cell("LongestPut", "longest-ms"))
	for _, generic := range named("Map", "OrderedMap") {
		s.row("One more type of "+generic.title+" in a program, KB", s.cell("BinarySize/"+generic.key, "KB/type"))
	}
	for _, maps := range []string{"compiled", "interpreted"} {
		s.row("A compacting collection with "+maps+" oop maps, ns for each object", s.cell("OopMaps/"+maps, "ns/object"))
	}
	s.row("Each of 10,000 heaps of 1 MiB, idle after it has allocated 2 MiB and collected, KiB resident", s.cell("TenThousandIdleHeaps/generational", "KiB/heap"))
	s.row("Scanning a frame of 16 slots, among 1,024 random stack maps, ns", s.cell("Scan", "ns/op"))
	s.row("The table of those stack maps, bytes for each safepoint", s.cell("Scan", "B/safepoint"))
}

func walkerTable(s *sheet) {
	s.grid("ns for each object", []label{{"`Walk`", "Walk"}, {"`NewHistogram`", "Histogram"}, {"`Verify`", "Verify"}, {"`PathTo`", "Path"}, {"`Dominators`", "Dominators"}},
		[]label{{"List", "list"}, {"Random", "random"}}, func(operation, shape string) string { return s.cell(operation+"/"+shape, "ns/object") })
}

func snapshotsTable(s *sheet) {
	s.header("Operation", "Seconds")
	for _, operation := range []label{
		{"`Open`: read, checksum and verify", "Open"}, {"`Open` with `SkipVerify`", "OpenSkipVerify"},
		{"`Write` to `io.Discard`, verification included", "Write"}, {"`Save`, verification and sync included", "Save"},
	} {
		s.row(operation.title, s.time("File/"+operation.key, seconds))
	}
}

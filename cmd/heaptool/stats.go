package main

import (
	"context"
	"fmt"
	"io"
	"math"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/analysis/containers"
	"github.com/heapkit/heapkit/cmd/internal/analysis/jvm"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// shownClasses is the length of a class histogram in text, unless --limit is given.
const shownClasses = 20

func statsCommand() *cli.Command {
	return &cli.Command{
		Name:      "stats",
		Usage:     "print spaces, a class histogram, free chunks and fragmentation",
		ArgsUsage: "FILE",
		Description: describe("Counts every object, reachable or not. An HPROF dump is counted as it is read,\n"+
			"in little memory. JSON lists every class unless --limit is given.",
			"heaptool stats net.heap", "heaptool stats app.hprof.gz --json"),
		Flags:  withDumpFlags(limitFlag("classes", shownClasses), jsonFlag()),
		Action: stats,
	}
}

func stats(_ context.Context, c *cli.Command) error {
	account, err := openAccount(c, c.Args().First())
	if err != nil {
		return err
	}
	if !c.Bool("json") {
		writeHistogram(c.Writer, account, limitOf(c))
		return nil
	}
	return writeJSON(c.Writer, newStatsJSON(account, jsonLimitOf(c)))
}

// jsonLimitOf ignores the default limit, since a script expects a whole list.
func jsonLimitOf(c *cli.Command) int {
	if !c.IsSet("limit") {
		return math.MaxInt
	}
	return limitOf(c)
}

// account is the count of a heap's objects. They have the sizes that they had in the program.
type account struct {
	*walker.Histogram
	origin string
	traits analysis.Traits
	// declared holds the classes as a person knows them.
	declared []walker.ClassTally
}

// openAccount counts a FILE's objects. It builds no heap for an HPROF dump.
func openAccount(c *cli.Command, path string) (account, error) {
	src, err := openSource(c, path)
	if err != nil {
		return account{}, err
	}
	defer src.file.Close()
	if src.isHPROF {
		census, err := hprof.Stats(src.file, src.size, src.options)
		if err != nil {
			return account{}, src.fail(err)
		}
		src.warn(census.Warnings)
		hist := &walker.Histogram{Usage: walker.Usage{Objects: census.Objects}, Classes: census.Classes}
		return account{hist, "hprof", jvm.Traits(census.Sizes), census.Classes}, nil
	}
	in, err := src.load()
	if err != nil {
		return account{}, err
	}
	if err := in.verify(path); err != nil {
		return account{}, err
	}
	defer in.Close()
	return newAccount(in.heap, in.dialect)
}

func newAccount(h *walker.Heap, d analysis.Dialect) (account, error) {
	hist, err := analysis.Histogram(h, d)
	if err != nil {
		return account{}, err
	}
	return account{hist, h.Origin, d.Traits(), analysis.Declared.Classes(d, hist.Classes)}, nil
}

// classes returns the classes as a view names them.
func (a account) classes(view analysis.View) []walker.ClassTally {
	if view == analysis.Declared {
		return a.declared
	}
	return a.Classes
}

// writeAccount prints what the stats command would print about h.
func writeAccount(w io.Writer, h *walker.Heap) error {
	a, err := newAccount(h, containers.New(h))
	if err == nil {
		writeHistogram(w, a, shownClasses)
	}
	return err
}

func writeHistogram(w io.Writer, a account, limit int) {
	hist := new(*a.Histogram)
	hist.Classes = a.declared
	fmt.Fprintf(w, "%s heap: %s of %s in %s\n", printable(a.origin),
		plural(hist.Objects.Count, "object"), plural(len(hist.Classes), "class"), formatSize(hist.Objects.Bytes))
	if a.traits.Sizes != "" {
		fmt.Fprintln(w, "sizes:", printable(a.traits.Sizes))
	}
	for _, remark := range a.traits.Remarks {
		fmt.Fprintln(w, printable(remark))
	}
	if len(hist.Spaces) > 0 {
		fmt.Fprintln(w)
		writeSpaces(w, hist.Spaces)
	}
	if len(hist.Classes) > 0 {
		fmt.Fprintln(w)
		writeClasses(w, hist, limit)
	}
	if hist.Free.Count > 0 {
		fmt.Fprintln(w)
		writeFreeChunks(w, hist)
	}
}

func writeSpaces(w io.Writer, spaces []walker.SpaceUsage) {
	t := newTable("lrrrrrr", "SPACE", "START", "END", "OBJECTS", "USED", "FREE", "CAPACITY")
	for _, s := range spaces {
		t.add(s.Space.Name, s.Space.Start.String(), s.Space.End.String(), formatCount(s.Objects.Count),
			formatSize(s.Objects.Bytes), formatSize(s.Free.Bytes), formatSize(s.Space.Capacity))
	}
	t.write(w)
}

func writeClasses(w io.Writer, hist *walker.Histogram, limit int) {
	t := newTable("rrrl", "OBJECTS", "BYTES", "SHARE", "CLASS")
	row := func(n walker.Tally, name string) {
		t.add(formatCount(n.Count), formatCount(n.Bytes), formatShare(n.Bytes, hist.Objects.Bytes), name)
	}
	rest := hist.Objects
	for _, class := range first(hist.Classes, limit) {
		row(class.Tally, class.Name)
		rest.Count, rest.Bytes = rest.Count-class.Count, rest.Bytes-class.Bytes
	}
	if len(hist.Classes) > limit {
		row(rest, "("+plural(len(hist.Classes)-limit, "more class")+")")
	}
	t.write(w)
}

func writeFreeChunks(w io.Writer, hist *walker.Histogram) {
	fmt.Fprintf(w, "%s free in %s, the largest %s; fragmentation %.1f%%\n\n", formatSize(hist.Free.Bytes),
		plural(hist.Free.Count, "chunk"), formatSize(hist.LargestFree), 100*hist.Fragmentation())
	t := newTable("rrrr", "CHUNKS", "BYTES", "SHARE", "AT LEAST")
	for _, n := range hist.FreeChunks {
		t.add(formatCount(n.Count), formatCount(n.Bytes), formatShare(n.Bytes, hist.Free.Bytes), formatSize(n.MinSize))
	}
	t.write(w)
}

func first[T any](list []T, n int) []T { return list[:min(n, len(list))] }

type statsJSON struct {
	Origin string `json:"origin"`
	usageJSON
	Spaces     []spaceJSON `json:"spaces"`
	Classes    []classJSON `json:"classes"`
	ChunkSizes []chunkJSON `json:"free_chunk_sizes"`
	JVMSizes   *sizesJSON  `json:"jvm_sizes,omitempty"`
}

// sizesJSON has the fields of [hprof.Sizes].
type sizesJSON struct {
	Reference   layout.Size `json:"reference_bytes"`
	Header      layout.Size `json:"header_bytes"`
	ArrayHeader layout.Size `json:"array_header_bytes"`
	Alignment   layout.Size `json:"alignment_bytes"`
	Source      string      `json:"source"`
}

type usageJSON struct {
	Objects       int64       `json:"objects"`
	Bytes         layout.Size `json:"bytes"`
	FreeBytes     layout.Size `json:"free_bytes"`
	FreeChunks    int64       `json:"free_chunks"`
	LargestFree   layout.Size `json:"largest_free_bytes"`
	Fragmentation float64     `json:"fragmentation"`
}

type spaceJSON struct {
	Name     string      `json:"name"`
	Start    string      `json:"start"`
	End      string      `json:"end"`
	Capacity layout.Size `json:"capacity_bytes"`
	usageJSON
}

type classJSON struct {
	Name  string      `json:"name"`
	Count int64       `json:"count"`
	Bytes layout.Size `json:"bytes"`
}

type chunkJSON struct {
	MinSize layout.Size `json:"min_size"`
	Count   int64       `json:"count"`
	Bytes   layout.Size `json:"bytes"`
}

func newUsageJSON(u walker.Usage) usageJSON {
	return usageJSON{u.Objects.Count, u.Objects.Bytes, u.Free.Bytes, u.Free.Count, u.LargestFree, u.Fragmentation()}
}

func newStatsJSON(hist account, limit int) statsJSON {
	out := statsJSON{hist.origin, newUsageJSON(hist.Usage), []spaceJSON{}, []classJSON{}, []chunkJSON{}, (*sizesJSON)(hist.traits.JVMSizes)}
	for _, s := range hist.Spaces {
		out.Spaces = append(out.Spaces, spaceJSON{s.Space.Name, s.Space.Start.String(), s.Space.End.String(), s.Space.Capacity, newUsageJSON(s.Usage)})
	}
	for _, class := range first(hist.Classes, limit) {
		out.Classes = append(out.Classes, classJSON{class.Name, class.Count, class.Bytes})
	}
	for _, n := range hist.FreeChunks {
		out.ChunkSizes = append(out.ChunkSizes, chunkJSON{n.MinSize, n.Count, n.Bytes})
	}
	return out
}

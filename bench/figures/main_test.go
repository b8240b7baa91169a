package main

import (
	"io"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

// rewrite gives a page its tables, and returns what the page then says.
func rewrite(t *testing.T, text string, tables ...table) (string, error) {
	log.SetOutput(io.Discard)
	dir := t.TempDir()
	path := filepath.Join(dir, "page.md")
	r, err := newRunner(dir, dir, dir)
	if err != nil || os.WriteFile(path, []byte(text), 0o644) != nil {
		t.Fatal(err)
	}
	failure := writePages(dir, []page{{path: "page.md", showsCommands: true}}, tables, r.output)
	written, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(written), failure
}

func timeOf(name, benchmark string, c command) table {
	return table{name, []command{c}, func(s *sheet) {
		s.header("What", "µs")
		s.row(benchmark, s.time(benchmark, microseconds))
	}}
}

// The command fails if it is run again, since the folder is then there.
var once = command{"once", "mkdir ran && printf 'BenchmarkA-2 1 %s ns/op\\n' 1500 2000 2500"}

const twoPlaces = "Before\n<!-- figures: a -->\nold\n<!-- end -->\nBetween\n<!-- figures: b -->\n<!-- end -->\nAfter\n"

func TestTablesShareOneRunAndProseIsKept(t *testing.T) {
	const markdown = "| What | µs |\n|---|--:|\n| A | 2 (50%) |\n\n"
	want := "Before\n<!-- figures: a -->\n```sh\n" + once.line + "\n```\n\n" + markdown + "<!-- end -->\nBetween\n<!-- figures: b -->\n" + markdown + "<!-- end -->\nAfter\n"
	if got, err := rewrite(t, twoPlaces, timeOf("a", "A", once), timeOf("b", "A", once)); got != want || err != nil {
		t.Errorf("got %v and:\n%s", err, got)
	}
}

func TestAFailureLeavesThePageAsItWas(t *testing.T) {
	for want, second := range map[string]table{
		"Renamed gave no ns/op": timeOf("b", "Renamed", once),
		"exit status 3":         timeOf("b", "A", command{"fails", "exit 3"}),
		"no table named b":      timeOf("c", "A", once),
	} {
		if got, err := rewrite(t, twoPlaces, timeOf("a", "A", once), second); got != twoPlaces || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v and:\n%s", want, err, got)
		}
	}
}

func TestEveryTableHasOnePlace(t *testing.T) {
	t.Chdir("..")
	places := map[string]int{}
	for _, p := range pages {
		text, err := os.ReadFile(filepath.Join(root, p.path))
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range place.FindAllSubmatch(text, -1) {
			places[string(match[1])]++
		}
	}
	for _, table := range allTables() {
		if places[table.name] != 1 {
			t.Errorf("%s has %d places", table.name, places[table.name])
		}
		delete(places, table.name)
	}
	if len(places) > 0 {
		t.Errorf("these places have no table: %v", places)
	}
}

func TestCells(t *testing.T) {
	base := samples.Series{10, 10, 10, 10, 10}
	for _, c := range [][2]string{
		{median(samples.Series{1234.5}), "1,235"}, {median(samples.Series{99.97}), "100"}, {median(samples.Series{9.996}), "10.0"},
		{median(samples.Series{0.1661}), "0.166"}, {median(samples.Series{0.00004}), "0.000"}, {withSpread(samples.Series{0, 0}), "0"},
		{ratio(samples.Series{12, 13, 9, 12, 11}, base), "1.20"}, {ratio(samples.Series{12, 13, 9, 12, 9}, base), "level"},
		{median(geometricMean([]samples.Series{{2}, {9}})), "4.24"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}

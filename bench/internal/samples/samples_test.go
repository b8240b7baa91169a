package samples

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
)

func TestEachContenderHasOneTurnInARoundAndIsSometimesFirst(t *testing.T) {
	rounds, firsts := make([][]int, 9), map[int]bool{}
	for round, contender := range Turns(len(rounds), 3) {
		rounds[round] = append(rounds[round], contender)
	}
	for _, order := range rounds {
		if !slices.Equal(slices.Sorted(slices.Values(order)), []int{0, 1, 2}) {
			t.Fatalf("a round has the turns %v", order)
		}
		firsts[order[0]] = true
	}
	if len(firsts) != 3 {
		t.Errorf("only %v are ever first", firsts)
	}
}

func TestStatistics(t *testing.T) {
	for _, c := range []struct {
		series         Series
		median, spread float64
	}{{Series{3, 1, 2}, 2, 100}, {Series{6, 4}, 5, 40}, {Series{0, 7, 0}, 0, 0}} {
		if median, spread := c.series.Median(), c.series.Spread(); median != c.median || spread != c.spread {
			t.Errorf("%v has a median of %v and a spread of %v", c.series, median, spread)
		}
	}
	if got := (Series{2, 9, 5}).Times(2).Over(Series{1, 3}); !slices.Equal(got, Series{4, 6}) {
		t.Errorf("the ratios are %v", got)
	}
}

func TestParseReadsGoTestAndWrite(t *testing.T) {
	const output = "goos: linux\nBenchmarkSet/48-4K-2  100  12.5 ns/op  3 MB/s\nBenchmarkSet/48-4K-2  100  11 ns/op\nPASS\n"
	want := Set{{"Set/48-4K", "ns/op"}: {12.5, 11}, {"Set/48-4K", "MB/s"}: {3}}
	var written bytes.Buffer
	if err := want.Write(&written); err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{output, written.String()} {
		got := Set{}
		if err := got.Parse([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %v and %v from:\n%s", got, err, text)
		}
	}
	if err := (Set{}).Parse([]byte("BenchmarkSet 100 fast ns/op\n")); err == nil {
		t.Error("a malformed result was accepted")
	}
}

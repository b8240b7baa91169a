package main

import (
	"strings"
	"testing"
)

func TestEveryContenderRuns(t *testing.T) {
	if _, err := contenders(t.TempDir(), func(string) bool { return true }); err != nil {
		t.Skip(err)
	}
	for _, c := range []struct {
		traces []string
		want   string
	}{
		{[]string{"../../cmd/internal/trace/testdata/small.valgrind"},
			"segregated first next best local shared floor glibc jemalloc mimalloc modernc make spread fragmentation-%"},
		{nil, "local shared floor glibc jemalloc mimalloc pipe spread peak-MiB"},
	} {
		var out strings.Builder
		if err := run(&out, c.traces, config{rounds: 2, passes: 1, threads: 2, steps: 3000}); err != nil {
			t.Fatal(err)
		}
		for name := range strings.FieldsSeq(c.want) {
			if !strings.Contains(out.String(), " "+name+"  ") {
				t.Errorf("no %s in:\n%s", name, &out)
			}
		}
	}
}

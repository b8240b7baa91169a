package main

import (
	"strings"
	"testing"
)

func TestEveryContenderReplays(t *testing.T) {
	if _, err := contenders(t.TempDir(), func(string) bool { return true }); err != nil {
		t.Skip(err)
	}
	var out strings.Builder
	if err := run(&out, []string{"../../cmd/internal/trace/testdata/small.valgrind"}, "", 2, 1); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"segregated", "first", "next", "best", "shared", "glibc", "jemalloc", "mimalloc", "modernc", "make"} {
		if !strings.Contains(out.String(), " "+name+"  ") {
			t.Errorf("no %s in:\n%s", name, &out)
		}
	}
}

package main

import (
	"os"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/heaptest"
)

func TestAccount(t *testing.T) {
	b := heaptest.New(t)
	b.Bytes("text")
	b.Filler(1024)
	var out strings.Builder
	if err := writeAccount(&out, b.Heap); err != nil {
		t.Fatal(err)
	}
	wantContains(t, out.String(), "test heap: 1 object of 1 class in 24 B", "1.0 KiB free in 1 chunk")
}

func sharedDump(t *testing.T) string {
	const path = "../../../shared/hprof/jdk8.hprof.gz"
	if _, err := os.Stat(path); err != nil {
		t.Skip(err)
	}
	return path
}

func TestStatsOfARealDump(t *testing.T) {
	if got, want := succeedJSON[statsJSON](t, "stats", sharedDump(t)).Objects, int64(474+4149+748+2891); got != want {
		t.Errorf("%d objects, want %d", got, want)
	}
}

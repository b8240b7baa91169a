package snapshot_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func TestEveryVersionOpensWhole(t *testing.T) {
	for _, version := range []string{"v1", "v2", "v3"} {
		t.Run(version, func(t *testing.T) { openWhole(t, version) })
	}
}

func openWhole(t *testing.T, version string) {
	const afterVersion = 16 // the header's version and checksum end here
	var want []string
	for i := range 20 {
		want = append(want, fmt.Sprint("item ", i))
	}
	slices.Sort(want)
	for name, manual := range map[string]bool{
		"generational": false, "sweep": false, "compact": false, "copy": false, "concurrent": false, "refcount": false,
		"bump": true, "first": true, "next": true, "best": true, "segregated": true,
	} {
		t.Run(name, func(t *testing.T) {
			file, path := gunzip(t, "testdata/"+version+"/"+name+".heap.gz"), tempPath(t)
			check(t, os.WriteFile(path, file, 0o600))
			inspect(t, path, func(h *walker.Heap) {
				if h.Origin != name || h.Manual != manual {
					t.Errorf("origin %q, manual %v", h.Origin, h.Manual)
				}
				if got := liveTexts(t, h); !slices.Equal(got, want) {
					t.Errorf("got %q", got)
				}
				if !bytes.Equal(streamed(t, h)[afterVersion:], file[afterVersion:]) {
					t.Error("written again, the file differs: something was lost, or the format changed")
				}
			})
		})
	}
}

func liveTexts(t *testing.T, h *walker.Heap) (texts []string) {
	g, err := walker.NewGraph(h)
	check(t, err)
	for o := range g.Reachable() {
		if o.Class() == "byte[]" {
			texts = append(texts, string(h.Memory.Bytes(layout.SpanOf(o.Addr+layout.ArrayHeader, layout.Size(o.Length)))))
		}
	}
	slices.Sort(texts)
	return texts
}

func gunzip(t *testing.T, path string) []byte {
	packed, err := os.ReadFile(path)
	check(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	check(t, err)
	file, err := io.ReadAll(r)
	check(t, err)
	return file
}

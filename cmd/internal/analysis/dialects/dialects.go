// Package dialects tells where a heap came from. Nothing else asks.
package dialects

import (
	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/analysis/containers"
	"github.com/heapkit/heapkit/cmd/internal/analysis/golang"
	"github.com/heapkit/heapkit/cmd/internal/analysis/jvm"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/walker"
)

// Of returns the dialect of a sound heap. The sizes that are not zero override a JVM's.
func Of(h *walker.Heap, sizes hprof.Sizes) analysis.Dialect {
	if d := golang.View(h); d != nil {
		return d
	}
	if view := hprof.View(h); view != nil {
		view.Override(sizes)
		return jvm.New(view)
	}
	return containers.New(h)
}

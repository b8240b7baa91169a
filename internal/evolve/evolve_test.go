package evolve

import (
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/shape"
)

// The table of changes and the model test are in package gc, where they run through snapshots.

func TestWidens(t *testing.T) {
	wider := map[shape.Kind]string{
		shape.Int8:      "int16 int32 int64 float32 float64",
		shape.Uint8:     "int16 uint16 int32 uint32 int64 uint64 float32 float64",
		shape.Int16:     "int32 int64 float32 float64",
		shape.Uint16:    "int32 uint32 int64 uint64 float32 float64",
		shape.Int32:     "int64 float64",
		shape.Uint32:    "int64 uint64 float64",
		shape.Float32:   "float64",
		shape.Complex64: "complex128",
	}
	for from := range shape.Pointer + 1 {
		for to := range shape.Pointer + 1 {
			if got, want := widens(from, to), slices.Contains(strings.Fields(wider[from]), to.String()); from != to && got != want {
				t.Errorf("widens(%v, %v) is %v", from, to, got)
			}
		}
	}
}

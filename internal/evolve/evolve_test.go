package evolve_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/layout"
)

func TestWidens(t *testing.T) {
	wider := map[layout.Type]string{
		layout.Int8:    "int16 int32 int64 float32 float64",
		layout.Uint8:   "int16 uint16 int32 uint32 int64 uint64 float32 float64",
		layout.Int16:   "int32 int64 float32 float64",
		layout.Uint16:  "int32 uint32 int64 uint64 float32 float64",
		layout.Int32:   "int64 float64",
		layout.Uint32:  "int64 uint64 float64",
		layout.Float32: "float64",
	}
	for from := layout.Bool; from <= layout.Ambiguous; from++ {
		for to := layout.Bool; to <= layout.Ambiguous; to++ {
			want := from == to || slices.Contains(strings.Fields(wider[from]), to.String())
			if got := evolve.Widens(from, to); got != want {
				t.Errorf("Widens(%v, %v) is %v", from, to, got)
			}
		}
	}
}

func TestWas(t *testing.T) {
	for tag, want := range map[reflect.StructTag]string{
		``: "", `json:"name"`: "", `notheapkit:"x"`: "", `heapkit:"was=Old"`: "Old", `json:"a" heapkit:"was=größe"`: "größe",
	} {
		if got, err := evolve.Was(reflect.StructField{Name: "New", Tag: tag}); got != want || err != nil {
			t.Errorf("`%s`: got %q and %v, want %q", tag, got, err, want)
		}
	}
	for _, tag := range []reflect.StructTag{
		`heapkit:""`, `heapkit:"Old"`, `heapkit:"was="`, `heapkit:"was=_"`, `heapkit:"was=a.b"`, `heapkit:"was=a,was=b"`,
		`heapkit:was=Old`, `json:"a" heapkit: "was=Old"`,
	} {
		if _, err := evolve.Was(reflect.StructField{Name: "New", Tag: tag}); err == nil || !strings.Contains(err.Error(), "field New") {
			t.Errorf("`%s`: got %v", tag, err)
		}
	}
}

package report

import (
	"io"

	"github.com/google/pprof/profile"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/walker"
)

// WriteProfile writes a gzipped pprof profile whose stacks are chains of
// dominators, by class. A frame's flat size is thus its objects' own, its
// cumulative size what they retain, and the total that of all objects.
func WriteProfile(w io.Writer, h *walker.Heap, d analysis.Dialect) error {
	c, err := takeCensus(h, d)
	if err != nil {
		return err
	}
	a, err := analysis.New(h, d)
	if err != nil {
		return err
	}
	t := newTree(a, c)
	p := &profile.Profile{
		SampleType:        []*profile.ValueType{{Type: "inuse_objects", Unit: "count"}, {Type: "inuse_space", Unit: "bytes"}},
		DefaultSampleType: "inuse_space",
		Mapping:           []*profile.Mapping{{ID: 1, HasFunctions: true}}, // so that pprof looks for no binary
	}
	for i, label := range t.labels {
		function := &profile.Function{ID: uint64(i + 1), Name: printable(label.name)}
		p.Function = append(p.Function, function)
		p.Location = append(p.Location, &profile.Location{ID: function.ID, Mapping: p.Mapping[0], Line: []profile.Line{{Function: function}}})
	}
	for i, n := range t.nodes {
		if n.Count == 0 {
			continue
		}
		sample := &profile.Sample{Value: []int64{n.Count, int64(n.Bytes)}}
		for at := nodeIndex(i); at != rootNode; at = t.nodes[at].parent {
			sample.Location = append(sample.Location, p.Location[t.nodes[at].label])
		}
		p.Sample = append(p.Sample, sample)
	}
	return p.Write(w)
}

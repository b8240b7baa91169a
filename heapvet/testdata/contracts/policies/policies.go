// Package policies does not import store, whose interfaces it implements.
package policies

import (
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/model"
)

type (
	Calm    struct{}
	Polling struct{}
	Slow    struct{}
)

func (Calm) Visit(*gc.Mutator, *model.Node)        {}
func (Calm) Score(m *gc.Mutator) int64             { model.Calm(m); return 0 }
func (Calm) Now() int64                            { return 0 }
func (Polling) Visit(m *gc.Mutator, _ *model.Node) { m.Safepoint() }
func (Polling) Apply(m *gc.Mutator)                { m.Safepoint() }
func (Slow) Notify(string)                         { time.Sleep(1) }
func (Slow) Audit(string)                          { time.Sleep(1) }

package wiring

import (
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/contracts/policies"
	"github.com/heapkit/heapkit/heapvet/testdata/contracts/store"
)

func Audit(s *store.Store) {
	s.Auditor = policies.Slow{} // want `^policies.Slow.Audit waits \(time.Sleep\), and so at store.go:\d+ the interface method Audit waits inside Do`
}

func Walk(m *gc.Mutator, v store.Visitor) { store.Walk(m, v) }

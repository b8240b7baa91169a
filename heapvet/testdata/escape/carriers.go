package escape

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/model"
)

type badNode struct{ node *model.Node }

func (e *badNode) Error() string { return fmt.Sprint(e.node.Key) }

func inWrappedError() error {
	return model.Heap.Do(func(m *gc.Mutator) error {
		return fmt.Errorf("checking: %w", &badNode{model.Head.Get(m).In(m)}) // want "outlives"
	})
}

func inErrorText() error {
	return model.Heap.Do(func(m *gc.Mutator) error {
		return fmt.Errorf("checking %s", model.Head.Get(m).In(m).Bytes(m))
	})
}

func inContext(ctx context.Context) context.Context {
	model.Heap.Do(func(m *gc.Mutator) error {
		ctx = context.WithValue(ctx, "head", model.Head.Get(m)) // want "outlives"
		return nil
	})
	return ctx
}

func inDecoder(into any) error {
	var decoder *json.Decoder
	model.With(func(m *gc.Mutator, db *model.DB) {
		decoder = json.NewDecoder(bytes.NewReader(db.Names.At(m, 0).Bytes(m))) // want "outlives"
	})
	return decoder.Decode(into)
}

func inSentClosure(m *gc.Mutator, work chan func()) {
	select {
	case work <- func() { model.Nodes.New(m) }: // want "leaves its goroutine"
	default:
	}
}

var latestPoint *model.Point

func byAnotherGoroutine() {
	go model.Heap.Do(func(m *gc.Mutator) error {
		latestPoint = model.Open(m).Index.Get(m, "a") // want "outlives"
		return nil
	})
}

func copiedUnlessNil() (p *model.Point) {
	model.With(func(m *gc.Mutator, db *model.DB) {
		if p = db.Index.Get(m, "a"); p != nil {
			p = new(*p)
		}
	})
	return p
}

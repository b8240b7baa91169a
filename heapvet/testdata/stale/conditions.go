package stale

import (
	"errors"
	"fmt"
	"io"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/model"
)

func pollIf(m *gc.Mutator, wanted bool) {
	if wanted {
		m.Safepoint()
	}
}

func passOn(m *gc.Mutator, wanted bool) { pollIf(m, wanted) }

func pollUnlessNil(m *gc.Mutator, count *int) {
	if count == nil {
		return
	}
	m.Safepoint()
}

func pollBelow(m *gc.Mutator, depth int, wanted bool) {
	if pollIf(m, wanted); depth > 0 {
		pollBelow(m, depth-1, true)
	}
}

func byArgument(m *gc.Mutator, unknown bool) {
	db := model.Open(m)
	passOn(m, false)
	pollUnlessNil(m, nil)
	db.Nums.Clear(m)
	passOn(m, true)
	db.Nums.Clear(m) // want "safepoint"
	db = model.Open(m)
	pollIf(m, unknown)
	db.Nums.Clear(m) // want "safepoint"
	db = model.Open(m)
	pollBelow(m, 2, false)
	db.Nums.Clear(m) // want "safepoint"
}

func pollToFail(m *gc.Mutator, n int) error {
	if n < 0 {
		m.Blocking(func() { fmt.Println("negative") })
		return io.EOF
	}
	return nil
}

func wrapFailure(m *gc.Mutator, n int) (twice int, err error) {
	defer func() { fmt.Println(err) }()
	if err = pollToFail(m, n); err != nil {
		return 0, fmt.Errorf("doubling: %w", err)
	}
	return 2 * n, nil
}

func byError(m *gc.Mutator, n int) error {
	db := model.Open(m)
	n, err := wrapFailure(m, n)
	if err != nil {
		return err
	}
	db.Nums.Clear(m)
	if err := pollToFail(m, n); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	db.Nums.Clear(m) // want "safepoint"
	return nil
}

type (
	sized    interface{ sizeInPlace(*gc.Mutator) int }
	swept    interface{ sweepAll(*gc.Mutator) }
	Extended interface{ Size(*gc.Mutator) int }
	onlyKind struct{}
)

func (onlyKind) sizeInPlace(m *gc.Mutator) int { return model.Open(m).Nums.Len() }
func (onlyKind) Size(m *gc.Mutator) int        { return 0 }
func (onlyKind) sweepAll(m *gc.Mutator)        { m.Collect() }

func byImplementation(m *gc.Mutator, a sized, b swept, c Extended) {
	db := model.Open(m)
	db.Nums.Truncate(m, a.sizeInPlace(m))
	b.sweepAll(m)
	db.Nums.Clear(m) // want "safepoint"
	db = model.Open(m)
	db.Nums.Truncate(m, c.Size(m))
}

type policy struct{ fixed, replaceable func(*gc.Mutator) }

func newPolicy() *policy                      { return &policy{model.Calm, model.Calm} }
func (p *policy) Replace(f func(*gc.Mutator)) { p.replaceable = f }

func replace(p *policy) { p.Replace(model.Poll) }

func byField(m *gc.Mutator, p *policy) {
	db := model.Open(m)
	p.fixed(m)
	db.Nums.Clear(m)
	p.replaceable(m)
	db.Nums.Clear(m) // want "safepoint"
}

package escape

import (
	"bytes"
	"context"
	"database/sql"
	"io"
	"log/slog"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/heapvet/testdata/util"
)

func name(m *gc.Mutator) []byte { return model.Head.Get(m).In(m).Name.Bytes(m) }

func KeptByHelper(h *gc.Heap) error {
	return h.Do(func(m *gc.Mutator) error {
		util.Remember(gc.NewBytes(m, 8).In(m).Slice()) // want "what util.Remember keeps of .* outlives the Do"
		return nil
	})
}

func KeptInHelpersMap(h *gc.Heap, recent *util.Recent) error {
	return h.Do(func(m *gc.Mutator) error {
		recent.Add("a", name(m)) // want "what util.Recent.Add keeps of .* outlives the Do"
		return nil
	})
}

func CopiedByHelper(h *gc.Heap) error {
	return h.Do(func(m *gc.Mutator) error { util.RememberCopy(name(m)); return nil })
}

func cutByHelper(m *gc.Mutator) {
	b := util.Prefix(gc.NewBytes(m, 8).In(m).Slice())
	m.Safepoint()
	b[0] = 1 // want "safepoint"
}

func attributes(ctx context.Context, log *slog.Logger, db *sql.DB) {
	var one, group, copied slog.Attr
	var value slog.Value
	var list []slog.Attr
	var argument sql.NamedArg
	model.Heap.Do(func(m *gc.Mutator) error {
		one = slog.Any("name", name(m))                       // want "outlives the Do"
		group = slog.Group("user", slog.Any("name", name(m))) // want "outlives the Do"
		value = slog.AnyValue(name(m))                        // want "outlives the Do"
		list = append(list, slog.Any("name", name(m)))        // want "outlives the Do"
		argument = sql.Named("name", name(m))                 // want "outlives the Do"
		copied = slog.Group("user", slog.Any("name", bytes.Clone(name(m))), slog.String("text", string(name(m))))
		log.Info("at once", slog.Any("name", name(m)))
		return nil
	})
	log.Info("later", one, group, copied, "value", value)
	log.LogAttrs(ctx, slog.LevelInfo, "later", list...)
	db.Exec("", argument)
}

func attributeAcrossSafepoint(m *gc.Mutator) {
	attr := slog.Any("name", name(m))
	m.Safepoint()
	slog.Info("later", attr) // want "safepoint"
}

func wrappedReader(w io.Writer) {
	var body, copied io.Reader
	model.Heap.Do(func(m *gc.Mutator) error {
		body = io.NopCloser(io.LimitReader(bytes.NewReader(name(m)), 8)) // want "outlives the Do"
		copied = io.NopCloser(bytes.NewReader(bytes.Clone(name(m))))
		return nil
	})
	io.Copy(w, body)
	io.Copy(w, copied)
}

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

func record(h slog.Handler) {
	var r slog.Record
	model.Heap.Do(func(m *gc.Mutator) error { r.AddAttrs(slog.Any("name", name(m))); return nil }) // want "outlives the Do"
	h.Handle(context.Background(), r)
}

type missing struct{ name []byte }

func (e *missing) Error() string { return string(e.name) }

func errorText() string {
	kept := model.Heap.Do(func(m *gc.Mutator) error { return &missing{name(m)} }) // want "outlives the Do"
	copied := model.Heap.Do(func(m *gc.Mutator) error { return &missing{bytes.Clone(name(m))} })
	return kept.Error() + copied.Error()
}

type Repository interface {
	View(func(*gc.Mutator) error) error
}

func BehindInterface(r Repository, w io.Writer) {
	var kept, copied []byte
	r.View(func(m *gc.Mutator) error { kept = name(m); return nil }) // want "outlives the Do"
	r.View(func(m *gc.Mutator) error { copied = bytes.Clone(name(m)); return nil })
	w.Write(kept)
	w.Write(copied)
}

func BehindInterfaceInsideDo(m *gc.Mutator, r Repository) byte {
	var kept []byte
	r.View(func(m *gc.Mutator) error { kept = name(m); return nil })
	return kept[0]
}

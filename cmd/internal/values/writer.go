package values

import (
	"bufio"
	"cmp"
	"io"
)

// writer is what the writers of JSON and of text share. Its first error ends the writing.
type writer struct {
	tour
	shared objectSet // the objects that need a label, since something refers to them by it
	out    *bufio.Writer
	err    error
}

func (h *Heap) newWriter(out io.Writer, v Value) writer {
	return writer{tour: tour{heap: h}, shared: h.sharedIn(v), out: bufio.NewWriter(out)}
}

func (w *writer) print(s string) {
	_, err := w.out.WriteString(s)
	w.fail(err)
}

// Write lets an encoder stream into w.
func (w *writer) Write(data []byte) (int, error) {
	n, err := w.out.Write(data)
	w.fail(err)
	return n, err
}

func (w *writer) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

// lines writes v, and then each object that was put off, and ends each with a new line.
func (w *writer) lines(v Value, write func(Value)) error {
	for v := range w.from(v) {
		if write(v); w.err != nil {
			break
		}
		w.print("\n")
	}
	return cmp.Or(w.err, w.out.Flush())
}

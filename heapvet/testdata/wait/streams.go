package wait

import (
	"archive/zip"
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"hash"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"text/template"

	"golang.org/x/sync/singleflight"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/heapvet/testdata/util"
)

func Serve(h *gc.Heap, w http.ResponseWriter, r *http.Request, page *template.Template) {
	h.Do(func(*gc.Mutator) error { _, err := w.Write(make([]byte, 1<<24)); return err }) // want "ResponseWriter.Write waits .* may not be in memory"
	h.Do(func(*gc.Mutator) error { return json.NewEncoder(w).Encode(1) })                // want "Encode waits"
	h.Do(func(*gc.Mutator) error { _, err := fmt.Fprintln(w, 1); return err })           // want "Fprintln waits"
	h.Do(func(*gc.Mutator) error { _, err := io.ReadAll(r.Body); return err })           // want "ReadAll waits"
	rows, zipped := csv.NewWriter(bufio.NewWriter(w)), gzip.NewWriter(w)
	h.Do(func(m *gc.Mutator) error {
		http.Error(w, "no", 404)                                       // want "http.Error waits"
		w.(http.Flusher).Flush()                                       // want "Flush waits"
		page.Execute(w, nil)                                           // want "Execute waits"
		rows.Write(nil)                                                // want "csv.Writer.Write waits"
		zipped.Close()                                                 // want "Close waits"
		json.NewDecoder(http.MaxBytesReader(w, r.Body, 1)).Decode(nil) // want "Decode waits"
		io.Copy(io.Discard, r.Body)                                    // want "io.Copy waits"
		fmt.Fprint(io.MultiWriter(sha256.New(), w))                    // want "Fprint waits"
		util.Greet(w)                                                  // want "util.Greet → io.WriteString waits"
		r.ParseForm()                                                  // want "ParseForm waits"
		gzip.NewReader(r.Body)                                         // want "NewReader waits"

		w.Header().Set("a", r.PathValue("b"))
		w.WriteHeader(200)
		http.SetCookie(w, nil)
		r.Cookie("a")
		model.Use(json.NewEncoder(w), io.TeeReader(r.Body, w))
		m.Blocking(func() { rows.Flush() })
		return nil
	})
}

var buffers sync.Pool

func InMemory(m *gc.Mutator, given *bytes.Buffer, sum hash.Hash32, body []byte, page *template.Template) {
	var text strings.Builder
	var w io.Writer = &text
	if len(body) > 0 {
		w = buffers.Get().(*bytes.Buffer)
	}
	w.Write(body)
	file, _ := zip.NewWriter(given).Create("")
	file.Write(body)
	sum.Write(body)
	given.WriteTo(w)
	page.Execute(io.MultiWriter(w, sum, io.Discard), nil)
	json.NewEncoder(gzip.NewWriter(given)).Encode(1)
	json.NewDecoder(bytes.NewReader(body)).Decode(nil)
	for lines := bufio.NewScanner(strings.NewReader("")); lines.Scan(); {
		util.Greet(given)
	}
	if unzipped, err := gzip.NewReader(given); err == nil {
		io.ReadAll(unzipped)
	}
}

func dumpToBuffers(m *gc.Mutator, w io.Writer)  { fmt.Fprint(w, model.Open(m).Nums.Len()) }
func dumpToAnything(m *gc.Mutator, w io.Writer) { fmt.Fprint(w, model.Open(m).Nums.Len()) } // want "Fprint waits"
func line(w io.Writer)                          { fmt.Fprintln(w) }

func report(w io.Writer) {
	model.Heap.Do(func(m *gc.Mutator) error { dumpToBuffers(m, w); return nil })
}

func byCaller(c net.Conn) {
	var b bytes.Buffer
	line(c)
	report(&b)
	model.Heap.Do(func(m *gc.Mutator) error {
		line(&b)
		line(c) // want "wait.line → fmt.Fprintln waits"
		dumpToAnything(m, &b)
		dumpToAnything(m, c)
		return nil
	})
}

type (
	counter struct{ n int }
	relay   struct{ http.ResponseWriter }
	journal struct {
		memory, disk io.Writer
		pending      *json.Encoder
	}
)

func (c *counter) Write(b []byte) (int, error) { c.n += len(b); return len(b), nil }

func newJournal(memory io.Writer, f *os.File) *journal {
	return &journal{memory, f, json.NewEncoder(memory)}
}
func OpenJournal(f *os.File) *journal { return newJournal(new(bytes.Buffer), f) }

func (j *journal) Record(m *gc.Mutator, w http.ResponseWriter, f *os.File) {
	j.memory.Write(nil)
	j.pending.Encode(1)
	fmt.Fprint(new(counter))
	j.disk.Write(nil)    // want "Write waits"
	fmt.Fprint(relay{w}) // want "Fprint waits"
	f.WriteString("")    // want "WriteString waits"
}

func Remote(ctx context.Context, m *gc.Mutator, flights *singleflight.Group, c *sql.Conn) {
	flights.Do("", func() (any, error) { return nil, nil }) // want "singleflight.Group.Do waits"
	c.PingContext(ctx)                                      // want "PingContext waits"
	c.QueryRowContext(ctx, "")                              // want "QueryRowContext waits"
	flights.DoChan("", func() (any, error) { util.Nap(); return nil, nil })
	flights.Forget("")
	http.NewRequestWithContext(ctx, "GET", "", nil)
	model.Use(context.Cause(ctx), context.WithoutCancel(ctx))
}

type scratch struct{ w io.Writer }

func NewScratch() *scratch { return &scratch{new(bytes.Buffer)} }

func (s *scratch) OwnWrappers(m *gc.Mutator, c net.Conn, b *bytes.Buffer) {
	s.w.Write(nil)
	util.NewPrinter(b).Line("")
	fmt.Fprint(&util.Counting{W: b})
	util.NewPrinter(c).Line("")      // want "util.Printer.Line → io.WriteString waits"
	fmt.Fprint(&util.Counting{W: c}) // want "Fprint waits"
}

package heapvet_test

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/guide"
)

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func newProgram(t *testing.T, options gc.Options) (p guide.Program) {
	t.Helper()
	var err error
	options.MaxSize = 1 << 20
	p.Heap, err = gc.New(options)
	if err == nil {
		t.Cleanup(func() { p.Heap.Close() })
		p.Nodes, err = gc.Register[guide.Node](p.Heap)
	}
	if err == nil {
		err = p.Heap.Do(func(m *gc.Mutator) error { p.Root = gc.NewRoot(m, p.Nodes.New(m)); return nil })
	}
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// outcome returns the error or the panic that f ends with, as text.
func outcome(f func() error) (text string) {
	defer func() {
		if r := recover(); r != nil {
			text = fmt.Sprint("panic: ", r)
		}
	}()
	return fmt.Sprint(f())
}

// firstLine is a log that keeps what is first written to it.
type firstLine struct {
	once    sync.Once
	text    string
	written chan struct{}
}

func (l *firstLine) Write(text []byte) (int, error) {
	l.once.Do(func() { l.text = string(text); close(l.written) })
	return len(text), nil
}

func stall(t *testing.T, options gc.Options) error {
	log := &firstLine{written: make(chan struct{})}
	options.StallTimeout, options.Logger = time.Millisecond, slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelWarn}))
	err := guide.Wait(newProgram(t, options), log.written)
	return cmp.Or(err, errors.New(log.text))
}

// Each row of the guide's table has a function in testdata/guide. TestRules checks what
// heapvet says of it, and this test that the table agrees, and what happens when it runs.
func TestTheGuidesTableOfMistakes(t *testing.T) {
	plain := func(f func(guide.Program) error) func(*testing.T, gc.Options) error {
		return func(t *testing.T, o gc.Options) error { return f(newProgram(t, o)) }
	}
	otherHeap := func(t *testing.T, o gc.Options) error { return guide.OtherHeap(newProgram(t, o), newProgram(t, o)) }
	misuse, corrupt := "^panic: "+gc.ErrMisuse.Error()+".*", "^"+gc.ErrCorrupt.Error()+".*"
	rows := []struct {
		mistake, function string
		run               func(*testing.T, gc.Options) error
		want              string
	}{
		{"A `Ptr`, `Ref` or `Value` used after a safepoint", "StalePtr", plain(guide.StalePtr), misuse + "across a safepoint"},
		{"One that is kept after its `Do`", "AfterDo", plain(guide.AfterDo), misuse + "across a safepoint"},
		{"A `Field` set through a stale `*T`", "StaleSet", plain(guide.StaleSet), misuse + "across a safepoint"},
		{"A plain write through a stale `*T` or slice", "StaleWrite", plain(guide.StaleWrite), corrupt + "stale Go pointer"},
		{"A plain read through one", "StaleRead", plain(guide.StaleRead), "read 0xdbdbdbdbdbdbdbdb"},
		{"A safepoint in a loop over a container's `All`", "SafepointInAll", plain(guide.SafepointInAll), misuse + "safepoint"},
		{"Assigning a `Field`, or a struct that holds one", "Assignment", plain(guide.Assignment), corrupt + "skipped the write barrier"},
		{"`copy`, `clear`, `sort` or `slices` on such elements", "Reversal", plain(guide.Reversal), corrupt + "skipped the write barrier"},
		{"A write to an element after its container grew", "Growth", plain(guide.Growth), corrupt + "the container grew"},
		{"A `Mutator` used by another goroutine", "SharedMutator", plain(guide.SharedMutator), gc.ErrMisuse.Error() + ".*goroutine"},
		{"A wait inside `Do`", "Wait", stall, `waiting for mutators.*guide\.Wait`},
		{"A `Handle` used after its scope has closed", "ClosedScope", plain(guide.ClosedScope), misuse + "after its scope"},
		{"A reference from another heap", "OtherHeap", otherHeap, misuse + "another heap"},
	}
	_, table, _ := strings.Cut(read(t, "../docs/getting-started.md"), "| Mistake | heapvet | When it runs |\n|---|---|---|\n")
	table, _, _ = strings.Cut(table, "\n\n")
	lines, source := strings.Split(table, "\n"), read(t, "testdata/guide/guide.go")
	// A race ends the test that has it, so the last row's test starts processes of its own.
	const raceRow, raceTest = "| A container written by two goroutines at once | no | `go test -race`: a data race |", "func TestTheRaceDetectorSeesContainers("
	if lines[len(lines)-1] != raceRow || !strings.Contains(read(t, "../container/guard_test.go"), raceTest) {
		t.Errorf("the last row is not that of package container's %s)", raceTest)
	}
	lines = lines[:len(lines)-1]
	if len(lines) != len(rows) {
		t.Fatalf("the table has %d rows, and %d are tested", len(lines), len(rows))
	}
	for i, row := range rows {
		t.Run(row.function, func(t *testing.T) {
			cells := strings.Split(lines[i], " | ")
			body := regexp.MustCompile(`(?s)\nfunc ` + row.function + `\(.*?\n}`).FindString(source)
			if cells[0] != "| "+row.mistake || body == "" || (cells[1] == "yes") != strings.Contains(body, "// want") {
				t.Errorf("the row %q does not describe\n%s", lines[i], body)
			}
			options := gc.Options{Debug: !strings.HasPrefix(cells[2], "Always")}
			if got := outcome(func() error { return row.run(t, options) }); !regexp.MustCompile(row.want).MatchString(got) {
				t.Errorf("got %q, want a match of %q", got, row.want)
			}
		})
	}
}

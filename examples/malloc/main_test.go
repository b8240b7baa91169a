package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/alloc"
)

func TestCountsWordsAndLeaksOnlyWhenAsked(t *testing.T) {
	t.Setenv("HEAPKIT_DEBUG", "1")
	var in, out strings.Builder
	for i := range 500 {
		fmt.Fprintf(&in, "often w%d w%d\n", i, i%2)
	}
	if err := run(&out, strings.NewReader(in.String()), false); err != nil {
		t.Fatal(err)
	}
	got := out.String()
	if !strings.HasPrefix(got, "    500 often\n    251 w0\n    251 w1\n      1 w2\n") || !strings.Contains(got, "501 different words") {
		t.Errorf("printed:\n%s", got)
	}
	if err := run(io.Discard, strings.NewReader("word"), true); !errors.Is(err, alloc.ErrLeak) || !strings.Contains(err.Error(), "makeRoom") {
		t.Errorf("with -leak: %v", err)
	}
}

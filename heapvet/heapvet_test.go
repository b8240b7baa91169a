package heapvet_test

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/tools/go/analysis/analysistest"

	"github.com/heapkit/heapkit/heapvet"
)

// Each package in testdata has wrong code beside its nearest correct twin. They are part
// of this module, and so are checked against the real library.
func TestRules(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	directories, err := os.ReadDir("testdata")
	if err != nil {
		t.Fatal(err)
	}
	var patterns []string
	for _, d := range directories {
		patterns = append(patterns, "./heapvet/testdata/"+d.Name()+"/...")
	}
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	analysistest.Run(t, root, heapvet.Analyzer, patterns...)
}

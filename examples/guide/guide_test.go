package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(content), "\t", "")
}

// The guide's code is the code that this package's examples run.
func TestGuideQuotesThisPackage(t *testing.T) {
	program, snippets := read(t, "main.go"), read(t, "snippets_test.go")
	blocks := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(read(t, "../../docs/getting-started.md"), -1)
	if len(blocks) == 0 || blocks[0][1] != program {
		t.Fatal("the guide does not begin with main.go")
	}
	for _, block := range blocks[1:] {
		if !strings.Contains(snippets, block[1]) {
			t.Errorf("not in snippets_test.go:\n%s", block[1])
		}
	}
}

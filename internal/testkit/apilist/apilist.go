// Package apilist holds what a test has found against one of the lists in api/.
package apilist

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "write the lists in api/ again")

// Compare fails for each line that only one of file and got has. With -update it writes the file first.
func Compare(t *testing.T, file string, got []string) {
	t.Helper()
	got = slices.Compact(slices.Sorted(slices.Values(got)))
	if *update {
		if err := os.WriteFile(file, []byte(strings.Join(got, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	content, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	listed := strings.FieldsFunc(string(content), func(r rune) bool { return r == '\n' })
	for _, line := range listed {
		if !slices.Contains(got, line) {
			t.Errorf("gone or changed, which needs a step in CHANGELOG.md if the released docs showed it: %s", line)
		}
	}
	for _, line := range got {
		if !slices.Contains(listed, line) {
			t.Errorf("not in %s: %s", file, line)
		}
	}
}

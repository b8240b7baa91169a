package gc_test

import (
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

func TestTheDocsTableComesFromCapabilities(t *testing.T) {
	table, rule := "| |", "|---|"
	for _, c := range gc.Collectors() {
		table, rule = table+" "+c.String()+" |", rule+"---|"
	}
	table += "\n" + rule + "\n"
	for field := range reflect.TypeFor[gc.Capabilities]().Fields() {
		table += "| `" + field.Name + "` |"
		for _, c := range gc.Collectors() {
			table += map[bool]string{true: " yes |", false: " |"}[reflect.ValueOf(c.Capabilities()).FieldByIndex(field.Index).Bool()]
		}
		table += "\n"
	}
	if !strings.Contains(string(must(os.ReadFile("../docs/embedding.md"))), table) {
		t.Errorf("docs/embedding.md should have this table:\n%s", table)
	}
}

func TestTheReadmeQuotesTheExample(t *testing.T) {
	rest := string(must(os.ReadFile("readme_example_test.go")))
	block := regexp.MustCompile("(?s)```go\n(.*?)```").FindSubmatch(must(os.ReadFile("../README.md")))[1]
	for line := range strings.Lines(string(block)) {
		var found bool
		if _, rest, found = strings.Cut(rest, strings.TrimSpace(line)); !found {
			t.Fatalf("not in the example, or out of order: %s", line)
		}
	}
}

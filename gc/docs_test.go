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

func TestTheDocsQuoteTheExamples(t *testing.T) {
	for page, example := range map[string]string{"../README.md": "readme_example_test.go", "../docs/operations.md": "gchttp/prometheus_test.go"} {
		rest := string(must(os.ReadFile(example)))
		for _, block := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllSubmatch(must(os.ReadFile(page)), -1) {
			for line := range strings.Lines(string(block[1])) {
				var found bool
				if _, rest, found = strings.Cut(rest, strings.TrimSpace(line)); !found {
					t.Fatalf("not in %s, or out of order: %s", example, line)
				}
			}
		}
	}
}

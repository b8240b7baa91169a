package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/apilist"
)

// With this variable set the test binary is heaptool.
const asCommand = "HEAPTOOL_TEST_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

func TestAPIOfFlagsAndJSONFields(t *testing.T) {
	if testing.Short() {
		t.Skip("runs heaptool as a program")
	}
	t.Setenv(asCommand, "1")
	help := func(args ...string) string {
		return string(must(exec.Command(must(os.Executable()), append(args, "--help")...).Output()))
	}
	matches := func(pattern, text string) (found []string) {
		for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found = append(found, m[1])
		}
		return found
	}
	var lines []string
	_, commands, _ := strings.Cut(help(), "COMMANDS:")
	for _, command := range matches(`(?m)^   (\w+)  `, commands) {
		_, options, _ := strings.Cut(help(command), "OPTIONS:")
		for _, name := range matches(`(?m)(?:^   |, )(--?[a-z][\w-]*)`, options) {
			lines = append(lines, "flag: "+command+" "+name)
		}
	}
	sources := slices.DeleteFunc(must(filepath.Glob("*.go")), func(s string) bool { return strings.HasSuffix(s, "_test.go") })
	for _, source := range sources {
		for _, field := range matches("`json:\"(\\w+)", string(must(os.ReadFile(source)))) {
			lines = append(lines, "json: "+strings.TrimSuffix(source, ".go")+" "+field)
		}
	}
	apilist.Compare(t, "../../api/heaptool.txt", lines)
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/layout"
)

func TestHelp(t *testing.T) {
	overview := succeed(t, "--help")
	for _, command := range commands() {
		wantContains(t, overview, command.Usage)
		help := succeed(t, command.Name, "argument", "--help")
		_, example, _ := strings.Cut(help, "Example")
		wantContains(t, example, "heaptool "+command.Name)
		wantContains(t, succeed(t, "help", command.Name), command.Usage)
	}
	wantContains(t, succeed(t, "--version"), "heaptool version ", "go1.")
}

func TestWrongUsage(t *testing.T) {
	for line, cause := range map[string]string{
		"":                     "missing COMMAND",
		"frobnicate":           `unknown command "frobnicate"`,
		"help frobnicate":      "No help topic",
		"--frobnicate":         "not defined",
		"stats":                "missing FILE",
		"stats a b":            `unexpected argument "b"`,
		"stats a --frobnicate": "not defined",
		"walk a --limit":       "needs an argument",
		"walk a --limit -1":    "invalid value",
		"walk a --from 0xZ":    "not an address",
		"completion csh":       "unknown shell",
	} {
		refuse(t, exitUsage, cause, strings.Fields(line)...)
	}
}

func TestFlagsGoAnywhere(t *testing.T) {
	for line, want := range map[string]string{
		"a --limit 1 b":      "[a b] -o ",
		"a -o --limit b":     "[a b] -o --limit",
		"a --output=x -":     "[a -] -o x",
		"-- -o x":            "[-o x] -o ",
		"--output x a -o --": "[a] -o --",
		"help -o x":          "[help] -o x",
	} {
		var got string
		app := newApp(io.Discard, io.Discard)
		command := app.Command("dump")
		command.Flags = append(command.Flags, outputFlag(""))
		command.Action = func(_ context.Context, c *cli.Command) error {
			got = fmt.Sprint(c.Args().Slice(), " -o ", c.String("output"))
			return nil
		}
		if err := app.Run(t.Context(), strings.Fields("heaptool dump "+line)); err != nil || got != want {
			t.Errorf("%s: got %q (%v), want %q", line, got, err, want)
		}
	}
}

func TestSizeFlag(t *testing.T) {
	const refused = -1
	for text, want := range map[string]layout.Size{
		"4096": 4096, "512MiB": 512 << 20, "2g": 2 << 30, "1.5K": 1536, "64 mib": 64 << 20, "1MB": 1e6,
		"": refused, "-1g": refused, "g": refused, "12x": refused, "9EiB": refused, "1e99": refused,
	} {
		got := layout.Size(refused)
		app := cli.Command{
			Flags:        []cli.Flag{sizeFlag("heap", "", 1<<20)},
			Action:       func(_ context.Context, c *cli.Command) error { got = sizeOf(c, "heap"); return nil },
			OnUsageError: func(_ context.Context, _ *cli.Command, err error, _ bool) error { return err },
		}
		if err := app.Run(t.Context(), []string{"", "--heap", text}); got != want {
			t.Errorf("%q: got %d (%v), want %d", text, got, err, want)
		}
	}
}

type failingWriter struct{ err error }

func (w failingWriter) Write([]byte) (int, error) { return 0, w.err }

func TestFailingOutput(t *testing.T) {
	for err, want := range map[syscall.Errno]int{syscall.EPIPE: exitOK, syscall.ENOSPC: exitFailure} {
		var stderr strings.Builder
		status := execute([]string{"--help"}, failingWriter{err}, &stderr)
		if status != want || (stderr.Len() == 0) != errors.Is(err, syscall.EPIPE) {
			t.Errorf("%v: status %d and %q", err, status, stderr.String())
		}
	}
}

func TestProgress(t *testing.T) {
	var screen strings.Builder
	p := newProgress(&screen, "reading")
	p.showAt = time.Time{}
	p.update(1, 2)
	if screen.Len() > 0 {
		t.Errorf("drew %q where there is no terminal", screen.String())
	}
	p.terminal = &screen
	p.update(1, 2)
	p.finish()
	wantContains(t, screen.String(), "reading", "50%")
	if !strings.HasSuffix(screen.String(), " \r") {
		t.Errorf("the bar was not erased: %q", screen.String())
	}
}

func TestCompletion(t *testing.T) {
	wantContains(t, succeed(t, "completion", "fish"), "complete -c heaptool", "-l partial")
	wantContains(t, succeed(t, "completion", "zsh"), "bashcompinit", "complete -o default")
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("no bash")
	}
	script := filepath.Join(t.TempDir(), "script")
	const probe = `
COMP_WORDS=(heaptool wa) COMP_CWORD=1; _heaptool; echo "${COMPREPLY[@]}"
COMP_WORDS=(heaptool he) COMP_CWORD=1; _heaptool; echo "${COMPREPLY[@]}"
COMP_WORDS=(heaptool walk x --c) COMP_CWORD=3; _heaptool; echo "${COMPREPLY[@]}"`
	if err := os.WriteFile(script, []byte(succeed(t, "completion", "bash")+probe), 0o600); err != nil {
		t.Fatal(err)
	}
	if out, err := exec.Command("bash", script).CombinedOutput(); string(out) != "walk\nhelp\n--class\n" {
		t.Errorf("got %q, %v", out, err)
	}
}

func TestOutputIsNeverTheInput(t *testing.T) {
	dir := t.TempDir()
	input, link := filepath.Join(dir, "in"), filepath.Join(dir, "link")
	testkit.Symlink(t, storeBytes(t, input, nil), link)
	app := cli.Command{Flags: []cli.Flag{outputFlag("")}, Action: func(_ context.Context, c *cli.Command) error {
		_, err := outputPath(c, input)
		return err
	}}
	for path, ok := range map[string]bool{input: false, link: false, "": false, input + "2": true} {
		if err := app.Run(t.Context(), []string{"", "-o", path}); (err == nil) != ok {
			t.Errorf("-o %q: %v", path, err)
		}
	}
}

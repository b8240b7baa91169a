package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// With this variable set the test binary is heapvet, for the tests and for the go command.
const asCommand = "HEAPVET_TEST_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

func TestCommand(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv(asCommand, "1")
	const data = "../../heapvet/testdata/"
	for _, c := range []struct {
		command []string
		status  int
		want    string
	}{
		{[]string{self, data + "util"}, 0, ""},
		{[]string{self, data + "wait"}, 1, "util.Nap → time.Sleep waits inside Do"}, // a fact has been through a file
		{[]string{self, "-json", data + "wait"}, 0, `"category": "wait"`},
		{[]string{"go", "vet", "-vettool=" + self, data + "stale"}, 1, "(model.Poll → model.poll → gc.Mutator.Safepoint)"},
		{[]string{self, data + "contracts/app"}, 1, "policies.Polling.Visit passes a safepoint (gc.Mutator.Safepoint), and so at store.go"},
		{[]string{self, data + "absent"}, 1, "absent"},
		{[]string{self, "-h"}, 0, "usage: heapvet"},
	} {
		cmd := exec.Command(c.command[0], c.command[1:]...)
		out, _ := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != c.status || !strings.Contains(string(out), c.want) || c.want == "" && len(out) > 0 {
			t.Errorf("%v: %v, want %d and %q:\n%s", c.command[1:], cmd.ProcessState, c.status, c.want, out)
		}
	}
}

// The go command says which module a package is in, and how it does so depends on its version.
// A helper that does not import heapkit must be read if it is the user's own.
func TestAUsersModules(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	heapkit, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	const helper = "var last []byte\nfunc Remember(b []byte) { last = b }\n"
	dir := t.TempDir()
	for name, text := range map[string]string{
		"go.mod": "module example.com/app\ngo 1.26.0\nrequire example.com/shared v0.0.0\nreplace example.com/shared => ./shared\n" +
			"require github.com/heapkit/heapkit v0.0.0\nreplace github.com/heapkit/heapkit => " + strconv.Quote(heapkit),
		"helper/helper.go": "package helper\n" + helper,
		"shared/go.mod":    "module example.com/shared\n",
		"shared/shared.go": "package shared\n" + helper,
		"app.go": `package app
import ("example.com/app/helper"; "example.com/shared"; "github.com/heapkit/heapkit/gc")
func Keep(h *gc.Heap) error {
	return h.Do(func(m *gc.Mutator) error {
		helper.Remember(gc.NewBytes(m, 8).In(m).Slice())
		shared.Remember(gc.NewBytes(m, 8).In(m).Slice())
		return nil
	})
}`,
	} {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o777), os.WriteFile(path, []byte(text), 0o666)); err != nil {
			t.Fatal(err)
		}
	}
	sums, err := os.ReadFile(filepath.Join(heapkit, "go.sum"))
	if err := errors.Join(err, os.WriteFile(filepath.Join(dir, "go.sum"), sums, 0o666)); err != nil {
		t.Fatal(err)
	}
	t.Setenv(asCommand, "1")
	cmd := exec.Command(self, "-mod=mod", ".")
	cmd.Dir = dir
	out, _ := cmd.CombinedOutput()
	for _, want := range []string{"app.go:5:18: what helper.Remember keeps", "app.go:6:18: what shared.Remember keeps"} {
		if !strings.Contains(string(out), want) {
			t.Errorf("no %q in:\n%s", want, out)
		}
	}
}

package main

import (
	"os"
	"os/exec"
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

package main

import (
	"errors"
	"io"
	"os/exec"
	"strings"
	"testing"
)

func TestPeersAgree(t *testing.T) {
	for _, list := range []string{"heapkit,compact", "go,floor", "boehm", "serial,parallel,g1"} {
		t.Run(list, func(t *testing.T) {
			var out strings.Builder
			err := run(&out, config{peers: list, rounds: 1, n: 10, heapMiB: 32})
			if errors.Is(err, errMissing) {
				t.Skip(err)
			} else if err != nil {
				t.Fatal(err)
			}
			for _, want := range []string{"result 70590:", "result 1248422:", "result 429095:"} {
				if !strings.Contains(out.String(), want) {
					t.Errorf("no %q in:\n%s", want, &out)
				}
			}
		})
	}
}

func TestWrongOutput(t *testing.T) {
	prints := func(name, text string) peer {
		return peer{name: name, command: func(string, workload) *exec.Cmd { return exec.Command("echo", text) }}
	}
	for text, want := range map[string]string{
		`{"result": 2}`: "a gives 1, but b gave 2",
		`{}`:            "unexpected output",
	} {
		_, err := measure("", workloads[0], []peer{prints("a", `{"result": 1}`), prints("b", text)}, 1)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestMissingPeerNamesItsPackage(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	err := run(io.Discard, config{peers: "boehm,g1", rounds: 1})
	for _, want := range []string{"Debian's gcc", "Debian's openjdk-17-jdk-headless"} {
		if !errors.Is(err, errMissing) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReport(t *testing.T) {
	var out strings.Builder
	if err := report(&out, workloads[0], []*series{
		{peer: peer{name: "heapkit"}, seconds: []float64{3, 1, 2}, peakMiB: []float64{5}},
		{peer: peer{name: "serial"}, seconds: []float64{9, 9, 1}, peakMiB: []float64{1}},
		{peer: peer{name: "g1"}, seconds: []float64{6, 3, 5}, peakMiB: []float64{1}},
	}); err != nil {
		t.Fatal(err)
	}
	const want = "over g1 heapkit 2.000 1.000 3.000 100% 5 2.50x"
	if got := strings.Join(strings.Fields(out.String()), " "); !strings.Contains(got, want) {
		t.Errorf("no %q in:\n%s", want, &out)
	}
}

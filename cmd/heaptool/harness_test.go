package main

import (
	"encoding/json"
	"strings"
	"testing"
)

// outcome is what a command line printed and returned.
type outcome struct {
	stdout, stderr string
	status         int
}

// heaptool runs a command line in this process.
func heaptool(args ...string) outcome {
	var stdout, stderr strings.Builder
	status := execute(args, &stdout, &stderr)
	return outcome{stdout.String(), stderr.String(), status}
}

// succeed returns the output of a command line that must succeed.
func succeed(tb testing.TB, args ...string) string {
	tb.Helper()
	got := heaptool(args...)
	if got.status != exitOK {
		tb.Fatalf("%q: exit status %d\n%s", args, got.status, got.stderr)
	}
	return got.stdout
}

// succeedJSON adds --json to a command line and decodes its output.
func succeedJSON[T any](tb testing.TB, args ...string) (v T) {
	tb.Helper()
	out := succeed(tb, append(args, "--json")...)
	if err := json.Unmarshal([]byte(out), &v); err != nil {
		tb.Fatalf("%q: %v\n%s", args, err, out)
	}
	return v
}

// refuse runs a command line that must exit with status and mention cause.
func refuse(tb testing.TB, status int, cause string, args ...string) {
	tb.Helper()
	if got := heaptool(args...); got.status != status || !strings.Contains(got.stderr, cause) {
		tb.Errorf("%q: got status %d and %q, want %d and %q", args, got.status, got.stderr, status, cause)
	}
}

func wantContains(tb testing.TB, text string, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			tb.Errorf("no %q in:\n%s", part, text)
		}
	}
}

package main

import (
	"os"
	"strings"
	"testing"
)

func TestARealClosedPipeIsNoFailure(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	r.Close()
	var stderr strings.Builder
	if status := execute([]string{"--help"}, w, &stderr); status != exitOK || stderr.Len() > 0 {
		t.Errorf("status %d and %q", status, stderr.String())
	}
}

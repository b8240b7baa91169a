package main

import (
	"bytes"
	"image/png"
	"os"
	"testing"
)

func TestMap(t *testing.T) {
	in := exportInput(t)
	succeed(t, "map", in, "-o", in+".png")
	if _, err := png.Decode(bytes.NewReader(readExport(t, in+".png"))); err != nil {
		t.Error(err)
	}
	succeed(t, "map", in, "-o", in+".html")
	wantContains(t, string(readExport(t, in+".html")), `"title":"in.heap"`, `"Ephemeron"`)
}

func TestMapOfACutDumpSaysSo(t *testing.T) {
	in := exportInput(t)
	dump := in + ".hprof"
	succeed(t, "convert", in, "-o", dump)
	if err := os.Truncate(dump, int64(len(readExport(t, dump))-30)); err != nil {
		t.Fatal(err)
	}
	refuse(t, exitFailure, "cut off at offset", "map", dump, "-o", in+".html")
	if _, err := os.Stat(in + ".html"); err == nil {
		t.Error("a failed command left a page")
	}
	succeed(t, "map", dump, "-o", in+".html", "--partial")
	wantContains(t, string(readExport(t, in+".html")), "partial result")
}

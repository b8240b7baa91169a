package main

import (
	"context"
	"io"
	"path/filepath"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/report"
)

func mapCommand() *cli.Command {
	return &cli.Command{
		Name:      "map",
		Usage:     "draw a heap as a web page or a picture",
		ArgsUsage: "FILE",
		Description: describe("A .png shows the address space, coloured by class. An .html page adds zoom, a\n"+
			"treemap of retained sizes, the class histogram and the free chunks. It needs no\n"+
			"network, and is under 5 MB for any heap.",
			"heaptool map app.hprof -o app.html", "heaptool map net.heap -o net.png"),
		Flags:  withDumpFlags(outputFlag("write to `OUT`, which ends in .html or .png")),
		Action: drawMap,
	}
}

func drawMap(_ context.Context, c *cli.Command) error {
	options := func(in *input) report.Options {
		return report.Options{Title: filepath.Base(c.Args().First()), Warnings: in.warnings}
	}
	return export(c, map[string]exporter{
		".html": streamed(func(w io.Writer, in *input) error { return report.WriteHTML(w, in.heap, in.dialect, options(in)) }),
		".png":  streamed(func(w io.Writer, in *input) error { return report.WritePNG(w, in.heap, in.dialect, options(in)) }),
	})
}

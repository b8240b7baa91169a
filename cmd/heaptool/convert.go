package main

import (
	"context"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis/jvm"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/cmd/internal/report"
	"github.com/heapkit/heapkit/internal/atomicfile"
	"github.com/heapkit/heapkit/snapshot"
)

func convertCommand() *cli.Command {
	return &cli.Command{
		Name:      "convert",
		Usage:     "write a heap as a snapshot, an HPROF dump or a pprof profile",
		ArgsUsage: "FILE",
		Description: describe("The ending of OUT chooses the format: .heap for a snapshot, .hprof for VisualVM\n"+
			"and MAT, or .pb.gz for 'go tool pprof', with chains of dominators as stacks.",
			"heaptool convert app.hprof -o app.pb.gz", "heaptool convert net.heap -o net.hprof"),
		Flags: withDumpFlags(outputFlag("write to `OUT`, which ends in .heap, .hprof or .pb.gz")),
		Action: func(_ context.Context, c *cli.Command) error {
			return export(c, map[string]exporter{
				".heap":  func(path string, in *input) error { return snapshot.Save(path, in.dialect.Standalone()) },
				".hprof": streamed(func(w io.Writer, in *input) error { return hprof.Write(w, in.heap, jvm.Threads(in.dialect)) }),
				".pb.gz": streamed(func(w io.Writer, in *input) error { return report.WriteProfile(w, in.heap, in.dialect) }),
			})
		},
	}
}

// exporter writes a file about a heap, whole or not at all.
type exporter func(path string, in *input) error

func streamed(write func(io.Writer, *input) error) exporter {
	return func(path string, in *input) error {
		return atomicfile.Write(path, func(f *os.File) error { return write(f, in) })
	}
}

// export opens FILE and gives it to the exporter for the ending of -o.
func export(c *cli.Command, byEnding map[string]exporter) error {
	args := c.Args().Slice()
	path, err := outputPath(c, args[0])
	if err != nil {
		return err
	}
	endings := slices.Sorted(maps.Keys(byEnding))
	i := slices.IndexFunc(endings, func(ending string) bool { return strings.HasSuffix(strings.ToLower(path), ending) })
	if i < 0 {
		return usagef("-o %s must end in %s", path, strings.Join(endings, " or "))
	}
	in, err := openHeap(c, args[0])
	if err != nil {
		return err
	}
	defer in.Close()
	return byEnding[endings[i]](path, in)
}

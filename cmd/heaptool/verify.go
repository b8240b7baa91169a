package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/walker"
)

func verifyCommand() *cli.Command {
	return &cli.Command{
		Name:      "verify",
		Usage:     "check a file, and list every broken invariant with its address",
		ArgsUsage: "FILE",
		Description: describe("Checks the checksums, every header, and every root and reference. The exit\n"+
			"status is 1 if anything is wrong.", "heaptool verify net.heap"),
		Flags:  withDumpFlags(jsonFlag()),
		Action: verify,
	}
}

type faultJSON struct {
	Address string `json:"address"`
	Problem string `json:"problem"`
}

func verify(_ context.Context, c *cli.Command) error {
	args := c.Args().Slice()
	in, err := openUnverified(c, args[0])
	if err != nil {
		return err
	}
	defer in.Close()
	faults := 0
	for f := range walker.Faults(in.heap) {
		faults++
		if c.Bool("json") {
			err = writeJSONLine(c.Writer, faultJSON{f.Addr.String(), f.Problem})
		} else {
			_, err = fmt.Fprintln(c.Writer, printable(f.Error()))
		}
		if err != nil {
			return fmt.Errorf("%s: %w: at least %s", args[0], walker.ErrCorrupt, plural(faults, "fault"))
		}
	}
	if faults > 0 {
		return fmt.Errorf("%s: %w: %s", args[0], walker.ErrCorrupt, plural(faults, "fault"))
	}
	if in.snapshot != nil {
		if err := in.snapshot.CheckLandmarks(in.heap); err != nil {
			return corrupt(args[0], err)
		}
	}
	if !c.Bool("json") {
		fmt.Fprintf(c.Writer, "%s: ok\n", printable(args[0]))
	}
	return nil
}

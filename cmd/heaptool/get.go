package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/values"
)

func getCommand() *cli.Command {
	return &cli.Command{
		Name:      "get",
		Usage:     "print or export a value in a snapshot",
		ArgsUsage: "FILE PATH",
		Description: describe("PATH is a named root or an address, and then fields, keys and indexes. Containers\n"+
			"and boxes are shown as the program would read them.",
			`heaptool get shop.heap 'shop.Orders["ada"]'`, "heaptool get shop.heap shop --json > shop.json"),
		Flags:  []cli.Flag{jsonFlag()},
		Action: get,
	}
}

func get(_ context.Context, c *cli.Command) error {
	file := c.Args().First()
	foreign := fmt.Errorf("%s is not a heap of heapkit's own: use 'heaptool dump' to see its objects", file)
	src, err := openSource(c, file)
	if err != nil {
		return err
	}
	defer src.file.Close()
	if src.isHPROF {
		return foreign
	}
	in, err := src.load()
	if err != nil {
		return err
	}
	if err := in.verify(file); err != nil {
		return err
	}
	defer in.Close()
	if !in.hasValues() {
		return foreign
	}
	heap := values.New(in.heap)
	v, err := heap.Find(c.Args().Get(1))
	if err == nil && c.Bool("json") {
		err = heap.WriteJSON(c.Writer, v)
	} else if err == nil {
		err = heap.WriteText(c.Writer, v)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	return nil
}

// hasValues reports whether package values can read the heap, which is so unless another runtime made it.
func (in *input) hasValues() bool { return in.dialect.Traits().Host == "" }

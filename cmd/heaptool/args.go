package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/layout"
)

// usageError is a fault of the command line itself.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// checkArguments refuses a number of arguments that does not fit the command's
// ArgsUsage: words such as "FILE", "[ADDRESS]", "PATH..." or "[ADDRESS...]".
// It runs before every action, which may therefore index its arguments.
func checkArguments(_ context.Context, c *cli.Command) error {
	args, words := c.Args().Slice(), strings.Fields(c.ArgsUsage)
	if len(args) < len(words) && !strings.HasPrefix(words[len(args)], "[") {
		return usagef("missing %s", strings.TrimSuffix(words[len(args)], "..."))
	}
	if len(args) > len(words) && !strings.Contains(c.ArgsUsage, "...") {
		return usagef("unexpected argument %q", args[len(words)])
	}
	return nil
}

// sizeValue is the Value of a cli.GenericFlag that takes a size.
type sizeValue layout.Size

// Set takes bytes, or a number and a unit. A bare k, m, g or t is a power of
// 1024, as it is to a JVM; kB, MB and so on are powers of 1000.
func (s *sizeValue) Set(text string) error {
	if text != "" && strings.ContainsRune("kmgtKMGT", rune(text[len(text)-1])) {
		text += "iB"
	}
	n, err := humanize.ParseBytes(text)
	if err != nil || n > math.MaxInt64 {
		return errors.New("want a size such as 512MiB or 2g")
	}
	*s = sizeValue(n)
	return nil
}

func (s *sizeValue) String() string {
	if *s == 0 {
		return ""
	}
	return formatSize(layout.Size(*s))
}

func (s *sizeValue) Get() any { return layout.Size(*s) }

// sizeFlag returns a flag that takes a size. Read it with sizeOf.
func sizeFlag(name, usage string, initial layout.Size) cli.Flag {
	return &cli.GenericFlag{Name: name, Usage: usage, Value: (*sizeValue)(&initial)}
}

func sizeOf(c *cli.Command, name string) layout.Size {
	return c.Value(name).(layout.Size)
}

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print JSON"}
}

// limitFlag returns the --limit flag. Read it with limitOf.
func limitFlag(what string, initial uint) cli.Flag {
	return &cli.UintFlag{Name: "limit", Usage: "print at most `N` " + what + "; 0 prints all", Value: initial}
}

func limitOf(c *cli.Command) int {
	if n := c.Uint("limit"); n > 0 && n < math.MaxInt {
		return int(n)
	}
	return math.MaxInt
}

// outputFlag returns the -o flag. Where it is required, read it with outputPath.
func outputFlag(usage string) cli.Flag {
	return &cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: usage, TakesFile: true}
}

// outputPath returns the value of -o, which must not lead to the input file.
func outputPath(c *cli.Command, input string) (string, error) {
	path := c.String("output")
	if path == "" {
		return "", usagef("missing -o FILE")
	}
	in, inErr := os.Stat(input)
	if out, err := os.Stat(path); err == nil && inErr == nil && os.SameFile(in, out) {
		return "", usagef("-o %s would replace the input file", path)
	}
	return path, nil
}

func parseAddress(text string) (layout.Addr, error) {
	digits, base := text, 10
	if hex, ok := strings.CutPrefix(strings.ToLower(text), "0x"); ok {
		digits, base = hex, 16
	}
	a, err := strconv.ParseUint(digits, base, 64)
	if err != nil {
		return 0, usagef("%q is not an address such as 0x10000", text)
	}
	return layout.Addr(a), nil
}

func countTrue(conditions ...bool) (n int) {
	for _, condition := range conditions {
		if condition {
			n++
		}
	}
	return n
}

// Heaptool runs workloads on heapkit's collectors and allocators, and inspects
// heap snapshots, the heaps of Go programs and JVM heap dumps. Run "heaptool help" for its commands.
package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/urfave/cli/v3"
)

// commands lists the commands in the order that help shows them. An action
// writes results to c.Writer, which is buffered and checked at the end, and
// everything else to c.ErrWriter.
func commands() []*cli.Command {
	return []*cli.Command{
		runCommand(),
		replayCommand(),

		captureCommand(),
		suspectsCommand(),
		statsCommand(),

		getCommand(),
		walkCommand(),
		dumpCommand(),

		verifyCommand(),
		topCommand(),
		pathCommand(),
		diffCommand(),
		collectCommand(),

		convertCommand(),
		mapCommand(),

		completionCommand(),
	}
}

// The exit statuses.
const (
	exitOK      = 0
	exitFailure = 1 // bad input, a damaged heap or no memory
	exitUsage   = 2
)

func main() {
	signal.Ignore(syscall.SIGPIPE) // a write to a closed pipe returns an error instead
	os.Exit(execute(os.Args[1:], os.Stdout, os.Stderr))
}

// execute runs one command line and returns its exit status.
func execute(args []string, stdout, stderr io.Writer) int {
	out := bufio.NewWriterSize(stdout, 64<<10)
	app := newApp(out, stderr)
	help := "heaptool --help"
	if len(args) > 0 && app.Command(args[0]) != nil {
		help = "heaptool " + args[0] + " --help"
	}
	err := app.Run(context.Background(), append([]string{app.Name}, args...))
	if err = cmp.Or(err, out.Flush()); err == nil || isClosedPipe(err) {
		return exitOK
	}
	fmt.Fprintln(stderr, "heaptool:", printableLines(err.Error()))
	var unknownTopic cli.ExitCoder
	if errors.As(err, new(usageError)) || errors.As(err, &unknownTopic) {
		fmt.Fprintf(stderr, "See '%s'.\n", help)
		return exitUsage
	}
	return exitFailure
}

func newApp(stdout, stderr io.Writer) *cli.Command {
	app := &cli.Command{
		Name:      "heaptool",
		Usage:     "run, inspect and convert heaps",
		UsageText: "heaptool COMMAND [flags] [arguments]",
		Description: "FILE is a heap snapshot or an HPROF dump, which may be gzipped. An ADDRESS is a\n" +
			"byte offset in the heap, such as 0x10000. A SIZE is written as 512MiB or 2g.",
		Version:        version(),
		Commands:       commands(),
		Writer:         stdout,
		ErrWriter:      stderr,
		OnUsageError:   func(_ context.Context, _ *cli.Command, err error, _ bool) error { return usageError{err} },
		ExitErrHandler: func(context.Context, *cli.Command, error) {}, // or else the library exits
		Action:         noCommand,
	}
	for _, command := range app.Commands {
		command.ArgValidator = checkArguments
		command.HideHelpCommand = true // "help" may be the name of a file
	}
	return app
}

func noCommand(_ context.Context, c *cli.Command) error {
	if !c.Args().Present() {
		cli.HelpPrinter(c.ErrWriter, cli.RootCommandHelpTemplate, c)
		return usagef("missing COMMAND")
	}
	return usagef("unknown command %q", c.Args().First())
}

func version() string {
	v := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok {
		v = cmp.Or(info.Main.Version, v)
	}
	return fmt.Sprintf("%s %s %s/%s", v, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// describe returns a command's description, followed by example command lines.
func describe(text string, examples ...string) string {
	text += "\n\nExample:"
	for _, e := range examples {
		text += "\n  " + e
	}
	return text
}

package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v3"
)

// completionCommand takes the place of the library's, whose script for fish completes
// no file names, and whose script for zsh fails unless compinit has run.
func completionCommand() *cli.Command {
	return &cli.Command{
		Name:      "completion",
		Usage:     "print a completion script for bash, zsh or fish",
		ArgsUsage: "SHELL",
		Description: describe("Load the script from the shell's start-up file.",
			"source <(heaptool completion bash)", "heaptool completion fish | source"),
		Action: completion,
	}
}

func completion(_ context.Context, c *cli.Command) error {
	switch w := c.Writer; c.Args().First() {
	case "zsh":
		fmt.Fprintln(w, "autoload -U +X compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit")
		fallthrough
	case "bash":
		writeBashCompletion(w, c.Root())
		return nil
	case "fish":
		// The script of a command that has run would call heaptool back with a flag that it lacks.
		script, err := newApp(w, c.ErrWriter).ToFishCompletion()
		fmt.Fprint(w, script)
		return err
	default:
		return usagef("unknown shell %q: want bash, zsh or fish", c.Args().First())
	}
}

// writeBashCompletion completes commands and flags, and leaves files to the shell.
func writeBashCompletion(w io.Writer, app *cli.Command) {
	const script = `_heaptool() {
	local word=${COMP_WORDS[COMP_CWORD]} choices=
	if [[ $COMP_CWORD -eq 1 || ${COMP_WORDS[1]} == help ]]; then
		choices='%s help --help --version'
	elif [[ $word == -* ]]; then
		case ${COMP_WORDS[1]} in
%s		esac
	fi
	COMPREPLY=($(compgen -W "$choices" -- "$word"))
}
complete -o default -F _heaptool heaptool
`
	var names []string
	var cases strings.Builder
	for _, command := range app.VisibleCommands() {
		names = append(names, command.Name)
		flags := "--help"
		for _, f := range command.VisibleFlags() {
			if name := f.Names()[0]; name != "help" {
				flags += " --" + name
			}
		}
		fmt.Fprintf(&cases, "\t\t%s) choices='%s' ;;\n", command.Name, flags)
	}
	fmt.Fprintf(w, script, strings.Join(names, " "), cases.String())
}

package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"
)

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

func completion(c *cli.Context) error {
	args, err := arguments(c)
	if err != nil {
		return err
	}
	switch w := c.App.Writer; args[0] {
	case "zsh":
		fmt.Fprintln(w, "autoload -U +X compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit")
		fallthrough
	case "bash":
		writeBashCompletion(w, c.App)
		return nil
	case "fish":
		// An app that has run may hold a help command that is its own subcommand.
		script, err := newApp(w, c.App.ErrWriter).ToFishCompletion()
		fmt.Fprint(w, script)
		return err
	default:
		return usagef("unknown shell %q: want bash, zsh or fish", args[0])
	}
}

// writeBashCompletion completes commands and flags, and leaves files to the shell.
func writeBashCompletion(w io.Writer, app *cli.App) {
	const script = `_heaptool() {
	local word=${COMP_WORDS[COMP_CWORD]} choices=
	if [[ $COMP_CWORD -eq 1 || ${COMP_WORDS[1]} == help ]]; then
		choices='%s --help --version'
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

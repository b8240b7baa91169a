package main

import (
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
)

// A command is a line for bash, which runs at the root of the repository with $DATA set to
// the folder of recordings and $WORK to one for scratch. The pages show the same line.
type command struct {
	name string // of the file that keeps its output
	line string
}

// goTest is a command that runs a package's benchmarks.
func goTest(name, pkg, pattern, flags string) command {
	return command{name, fmt.Sprintf("go test %s -run '^$' -bench '%s' %s", pkg, pattern, flags)}
}

// A runner runs each command once.
type runner struct{ root, data, keep string }

func newRunner(root, data, keep string) (runner, error) {
	data, dataErr := filepath.Abs(data)
	keep, keepErr := filepath.Abs(keep)
	return runner{root, data, keep}, errors.Join(dataErr, keepErr, os.MkdirAll(keep, 0o755))
}

// output returns what a command prints, or what it printed when it last succeeded.
func (r runner) output(c command) ([]byte, error) {
	kept := filepath.Join(r.keep, c.name+".txt")
	if out, err := os.ReadFile(kept); !errors.Is(err, fs.ErrNotExist) {
		return out, err
	}
	log.Print(c.line)
	cmd := exec.Command("bash", "-c", c.line)
	cmd.Dir, cmd.Env, cmd.Stderr = r.root, append(os.Environ(), "DATA="+r.data, "WORK="+r.keep), os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", c.line, err, out)
	}
	return out, os.WriteFile(kept, out, 0o644)
}

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

// A series is one peer's runs.
type series struct {
	peer
	results []result
}

// measure gives each peer a turn in each round.
func measure(progress io.Writer, s settings, chosen []peer, rounds int) ([]series, error) {
	all := make([]series, len(chosen))
	for round, i := range samples.Turns(rounds, len(chosen)) {
		p := chosen[i]
		fmt.Fprintf(progress, "round %d of %d: %s\n", round+1, rounds, p.name)
		r, err := job{s, p.name}.spawn(progress)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.name, err)
		}
		all[i] = series{p, append(all[i].results, r)}
	}
	return all, nil
}

// spawn does the job in a new process of this program.
func (j job) spawn(stderr io.Writer) (r result, err error) {
	self, err := os.Executable()
	if err != nil {
		return r, err
	}
	encoded, err := json.Marshal(j)
	if err != nil {
		return r, err
	}
	cmd := exec.Command(self)
	cmd.Env, cmd.Stderr = append(os.Environ(), jobVariable+"="+string(encoded)), stderr
	out, err := cmd.Output()
	if err != nil {
		return r, err
	}
	err = json.Unmarshal(out, &r)
	return r, err
}

// of returns one figure of each run.
func (s series) of(figure func(result) float64) (values samples.Series) {
	for _, r := range s.results {
		values = append(values, figure(r))
	}
	return values
}

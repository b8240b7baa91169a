package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
)

// A series is one peer's runs.
type series struct {
	peer
	results []result
}

// measure gives each peer a turn in each round.
func measure(progress io.Writer, s settings, chosen []peer, rounds int) ([]series, error) {
	all := make([]series, len(chosen))
	for round := range rounds {
		for i, p := range chosen {
			fmt.Fprintf(progress, "round %d of %d: %s\n", round+1, rounds, p.name)
			r, err := job{s, p.name}.spawn(progress)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", p.name, err)
			}
			all[i] = series{p, append(all[i].results, r)}
		}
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

// median returns the median of one figure over the runs, and its spread: the range as a
// part of the median.
func (s series) median(figure func(result) float64) (median, spread float64) {
	var values []float64
	for _, r := range s.results {
		values = append(values, figure(r))
	}
	slices.Sort(values)
	last := len(values) - 1
	if median = (values[last/2] + values[len(values)/2]) / 2; median > 0 {
		spread = (values[last] - values[0]) / median
	}
	return median, spread
}

package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"

	"github.com/prometheus/procfs"

	"github.com/heapkit/heapkit/layout"
)

// jobVariable names the environment variable that makes this program do one run, on the plain
// trace at its standard input. It holds a job, as JSON.
const jobVariable = "HEAPKIT_HITS_JOB"

// jobRuntime sets up a job's runtime as the package comment says, whatever the caller's is.
var jobRuntime = []string{"GOGC=100", "GOMEMLIMIT=off", "GODEBUG=gcstoptheworld=1", "GOMAXPROCS=1"}

// A job is one run of one store, in a process of its own.
type job struct {
	Store    string
	Room     room
	Requests int
}

// A result is what a job measured.
type result struct {
	Hits     percent
	Resident layout.Size
}

// spawn does the job in a new process of this program.
func (j job) spawn(stderr io.Writer, trace *os.File) (r result, err error) {
	self, err := os.Executable()
	if err != nil {
		return r, err
	}
	encoded, err := json.Marshal(j)
	if err != nil {
		return r, err
	}
	if _, err := trace.Seek(0, io.SeekStart); err != nil {
		return r, err
	}
	cmd := exec.Command(self)
	cmd.Env = slices.Concat(os.Environ(), jobRuntime, []string{jobVariable + "=" + string(encoded)})
	cmd.Stdin, cmd.Stderr = trace, stderr
	out, err := cmd.Output()
	if err != nil {
		return r, err
	}
	err = json.Unmarshal(out, &r)
	return r, err
}

// serveJob does the run that encoded describes, and writes its result as JSON.
func serveJob(out io.Writer, trace io.Reader, encoded string) error {
	var j job
	if err := json.Unmarshal([]byte(encoded), &j); err != nil {
		return err
	}
	r, err := j.run(bufio.NewReaderSize(trace, 64<<10))
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(r)
}

// samples is how often resident memory is read: after each of the last hundredths of the trace.
const samples = 11

func (j job) run(trace io.Reader) (_ result, err error) {
	c, err := contenderNamed(j.Store)
	if err != nil {
		return result{}, err
	}
	// Garbage in the baseline would be room that the store got for nothing.
	debug.FreeOSMemory()
	baseline, err := resident()
	if err != nil {
		return result{}, err
	}
	s, err := c.open(j.Room)
	if err != nil {
		return result{}, err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	r := newReplay(s, j.Room.Value)
	var sizes [samples]layout.Size
	for i := range sizes {
		if err := r.stream(trace, j.Requests-j.Requests*(samples-1-i)/100); err != nil {
			return result{}, err
		}
		if sizes[i], err = resident(); err != nil {
			return result{}, err
		}
	}
	slices.Sort(sizes[:])
	return result{r.hitRatio(), sizes[samples/2] - baseline}, nil
}

// stream makes the requests that it reads, until the replay has made so many in all.
func (r *replay) stream(trace io.Reader, until int) error {
	var next [keySize]byte
	for r.requests < until {
		if _, err := io.ReadFull(trace, next[:]); err != nil {
			return fmt.Errorf("reading request %d: %w", r.requests+1, err)
		}
		if err := r.request(keyAt(next[:])); err != nil {
			return err
		}
	}
	return nil
}

// resident returns this process's RSS.
func resident() (layout.Size, error) {
	self, err := procfs.Self()
	if err != nil {
		return 0, fmt.Errorf("measuring memory needs Linux's /proc, which -only %s does not: %w", byEntries, err)
	}
	stat, err := self.Stat()
	return layout.Size(stat.ResidentMemory()), err
}

package trace

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"regexp"
	"strings"
)

// valgrindParser reads the log of valgrind --trace-malloc=yes:
//
//	--PID-- malloc(24) = 0x4D6DC80
//	--PID-- realloc(0x0,40)malloc(40) = 0x4D6DEB0
//	--PID-- _ZdlPvm(0x4D6DF60)
//
// A call and its result are printed apart, so a warning, the program's own
// output or another thread's call can come between them. A result belongs to
// the latest call that has none.
type valgrindParser struct {
	*builder
	first       string              // the first line, for the message if this is no log at all
	recognised  bool                // valgrind has been seen to write here
	processes   map[string]*process // by ID
	interrupted *process            // whose line other output has broken into, or nil
}

// process is one run of one program, and so one address space.
type process struct {
	line    int // where it was first seen, which tells it from all others
	pending []call
}

func (p *process) name(addr uint64) name { return name{p.line, addr} }

// call is an allocation that waits for its result.
type call struct {
	line              int
	from, size, align uint64
	ignored           bool // the result is no block
}

var (
	// Both forms of prefix may hold a time stamp before the process ID.
	valgrindBanner = regexp.MustCompile(`==([0-9:.]+\s)?[0-9]+==\s|--([0-9:.]+\s)?[0-9]+--\s`)
	valgrindPrefix = regexp.MustCompile(`--(?:[0-9:.]+\s+)?([0-9]{1,10})--\s*`)
	valgrindExec   = regexp.MustCompile(`([0-9]+)==\s+Command:`)
	unknownCall    = regexp.MustCompile(`^\w+\([^()]*\)\s+=\s+0x`)
	lateResult     = regexp.MustCompile(`(?:^|\s)=\s+(0x[0-9A-F]+)$`)
)

type function uint8

const (
	unknownFunction function = iota
	mallocFunction           // (SIZE), or "size" and "al" in either order
	callocFunction           // (COUNT,SIZE)
	reallocFunction          // (ADDR,SIZE)
	freeFunction             // (ADDR)
	queryFunction            // has a result that is no block
)

func functionNamed(name string) function {
	switch name {
	case "malloc", "memalign", "posix_memalign", "aligned_alloc", "valloc", "__builtin_new", "__builtin_vec_new", "builtin_new":
		return mallocFunction
	case "calloc":
		return callocFunction
	case "realloc":
		return reallocFunction
	case "free", "cfree", "free_sized", "free_aligned_sized", "__builtin_delete", "__builtin_vec_delete":
		return freeFunction
	case "malloc_usable_size":
		return queryFunction
	}
	switch name[:min(len(name), 4)] {
	case "_Znw", "_Zna": // operator new and new[]
		return mallocFunction
	case "_Zdl", "_Zda": // operator delete and delete[]
		return freeFunction
	}
	return unknownFunction
}

func (p *valgrindParser) parse(text []byte) error {
	m := valgrindPrefix.FindSubmatchIndex(text)
	if m == nil {
		if exec := valgrindExec.FindSubmatch(text); exec != nil {
			delete(p.processes, string(exec[1]))
		}
		return p.otherOutput(text)
	}
	p.recognised = true
	proc := p.processes[string(text[m[2]:m[3]])]
	if proc == nil {
		proc = &process{line: p.line}
		p.processes[string(text[m[2]:m[3]])] = proc
	}
	p.interrupted = nil
	return p.calls(proc, text[m[1]:])
}

// calls parses what follows a prefix.
func (p *valgrindParser) calls(proc *process, rest []byte) error {
	for len(rest) > 0 {
		if value, ok := bytes.CutPrefix(rest, []byte("=")); ok && (len(value) == 0 || value[0] != '=') {
			p.interrupted = nil
			return p.result(proc, bytes.TrimSpace(value))
		}
		name, after, _ := bytes.Cut(rest, []byte("("))
		f := functionNamed(string(name))
		switch {
		case f != unknownFunction:
		case unknownCall.Match(rest):
			return fmt.Errorf("%.40s is not a known allocation function", name)
		case p.interrupted != nil && valgrindPrefix.Match(rest):
			return errors.New("two processes wrote at once: record with --log-file=trace.%p or --child-silent-after-fork=yes")
		default:
			return p.otherOutput(rest)
		}
		args, after, closed := bytes.Cut(after, []byte(")"))
		if !closed {
			return fmt.Errorf("the call %.60q is cut off", rest)
		}
		if err := p.call(proc, f, string(args)); errors.Is(err, errArguments) {
			return fmt.Errorf("%.40s has %w: %.60q", name, err, args)
		} else if err != nil {
			return err
		}
		if p.interrupted = nil; f != freeFunction {
			p.interrupted = proc
		}
		rest = bytes.TrimSpace(after)
	}
	return nil
}

// otherOutput skips text that is no call, but for a result that it has cut off.
func (p *valgrindParser) otherOutput(text []byte) error {
	if proc := p.interrupted; proc != nil && len(proc.pending) > 0 {
		if m := lateResult.FindSubmatch(text); m != nil {
			p.interrupted = nil
			return p.result(proc, m[1])
		}
	}
	return nil
}

var errArguments = errors.New("malformed arguments")

// arguments parses a list such as "10,12" or "al 256, size 100".
func arguments(list string) (args []uint64, align uint64, err error) {
	for arg := range strings.SplitSeq(list, ",") {
		arg, isAlign := strings.CutPrefix(strings.TrimSpace(arg), "al")
		n, err := number([]byte(strings.TrimSpace(strings.TrimPrefix(arg, "size"))), 0, "")
		switch {
		case err != nil:
			return nil, 0, errArguments
		case isAlign:
			align = n
		default:
			args = append(args, n)
		}
	}
	return args, align, nil
}

func (p *valgrindParser) call(proc *process, f function, list string) error {
	args, align, err := arguments(list)
	if pair := f == callocFunction || f == reallocFunction; err != nil || len(args) == 0 || pair && len(args) != 2 {
		return errArguments
	}
	c := call{line: p.line, size: args[len(args)-1], align: align, ignored: f == queryFunction}
	switch {
	case f == freeFunction && args[0] == 0:
		p.freeNull()
		return nil
	case f == freeFunction:
		return p.free(proc.name(args[0]))
	case f == callocFunction:
		var overflow uint64
		if overflow, c.size = bits.Mul64(args[0], args[1]); overflow != 0 {
			p.FailedAllocs++ // and no result is printed
			return nil
		}
	case f != mallocFunction && args[0] == 0:
		return nil // realloc goes on as malloc; malloc_usable_size prints no result
	case f == reallocFunction:
		c.from, c.ignored = args[0], c.size == 0 // which goes on as free
	}
	proc.pending = append(proc.pending, c)
	return nil
}

func (p *valgrindParser) result(proc *process, value []byte) error {
	calls := proc.pending
	if len(calls) == 0 {
		return errors.New("a result follows no known call")
	}
	c := calls[len(calls)-1]
	proc.pending = calls[:len(calls)-1]
	addr, err := number(value, 0, "result")
	switch {
	case err != nil || c.ignored:
		return err
	case addr == 0:
		p.FailedAllocs++
		return nil
	case c.from != 0:
		return p.realloc(proc.name(c.from), proc.name(addr), c.size)
	}
	return p.alloc(proc.name(addr), c.size, c.align)
}

func (p *valgrindParser) end() error {
	unanswered := 0
	for _, proc := range p.processes {
		if calls := proc.pending; len(calls) > 0 && (unanswered == 0 || calls[0].line < unanswered) {
			unanswered = calls[0].line
		}
	}
	switch {
	case !p.recognised:
		return fmt.Errorf("not a .rep file, an mtrace log or a valgrind log: it begins %.40q", p.first)
	case unanswered != 0:
		return fmt.Errorf("line %d: the call has no result", unanswered)
	case len(p.Ops)+p.UntracedFrees+p.FailedAllocs == 0:
		return errors.New("the valgrind log holds no calls: record it with --trace-malloc=yes")
	}
	return nil
}

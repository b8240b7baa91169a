package trace

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
)

// valgrindParser reads the log of valgrind --trace-malloc=yes:
//
//	--PID-- malloc(24) = 0x4D6DC80
//	--PID-- realloc(0x0,40)malloc(40) = 0x4D6DEB0
//	--PID-- _ZdlPvm(0x4D6DF60)
//
// A warning, the program's own output or another thread's call can come between a
// call and its result. The parser finds the two, and a [process] pairs them.
type valgrindParser struct {
	*builder
	first       string              // the first line, for the message if this is no log at all
	recognised  bool                // valgrind has been seen to write here
	hidesValloc bool                // it is a release whose valloc prints nothing
	processes   map[string]*process // by ID
	interrupted *process            // whose line other output has broken into, or nil
	cut         bool                // the current line is the last, and has no end
}

var (
	// Both forms of prefix may hold a time stamp before the process ID.
	valgrindBanner = regexp.MustCompile(`==([0-9:.]+\s)?[0-9]+==\s|--([0-9:.]+\s)?[0-9]+--\s`)
	valgrindPrefix = regexp.MustCompile(`--(?:[0-9:.]+\s+)?([0-9]{1,10})--\s*`)
	valgrindExec   = regexp.MustCompile(`([0-9]+)==\s+Command:`)
	hidesValloc    = regexp.MustCompile(`==\s+Using\s+Valgrind-3\.2[123]\.`)
	unknownCall    = regexp.MustCompile(`^\w+\([^()]*\)\s+=\s+0x`)
	unknownFree    = regexp.MustCompile(`^\w+\(0x[0-9A-F]+(,[^()]*)?\)$`)
	lateResult     = regexp.MustCompile(`(?:^|\s)=\s+(0x[0-9A-F]+)$`)
)

func (p *valgrindParser) parse(text []byte) error {
	m := valgrindPrefix.FindSubmatchIndex(text)
	if m == nil {
		if exec := valgrindExec.FindSubmatch(text); exec != nil && p.processes[string(exec[1])] != nil {
			p.processes[string(exec[1])].end()
			delete(p.processes, string(exec[1]))
			p.interrupted = nil
		}
		p.hidesValloc = p.hidesValloc || hidesValloc.Match(text)
		return p.otherOutput(text)
	}
	p.recognised = true
	proc := p.processes[string(text[m[2]:m[3]])]
	if proc == nil {
		proc = &process{builder: p.builder, began: p.line}
		p.processes[string(text[m[2]:m[3]])] = proc
	}
	p.interrupted = nil
	return p.calls(proc, text[m[1]:])
}

func (p *valgrindParser) parseUnended(text []byte) error {
	p.cut = true
	return p.parse(text)
}

// calls parses what follows a prefix.
func (p *valgrindParser) calls(proc *process, rest []byte) error {
	for len(rest) > 0 {
		if value, ok := bytes.CutPrefix(rest, []byte("=")); ok && (len(value) == 0 || value[0] != '=') {
			return p.result(proc, bytes.TrimSpace(value))
		}
		name, after, opened := bytes.Cut(rest, []byte("("))
		args, after, closed := bytes.Cut(after, []byte(")"))
		s := signatureOf(string(name))
		switch {
		case p.cut && !closed:
			p.warn(cutLine, p.line)
			return nil
		case s.function == unknownFunction && (unknownCall.Match(rest) || p.interrupted == nil && unknownFree.Match(rest)):
			return fmt.Errorf("%.40s is not a known allocation function", name)
		case s.function == unknownFunction && p.interrupted != nil && valgrindPrefix.Match(rest):
			return errors.New("two processes wrote at once: record with --log-file=trace.%p or --child-silent-after-fork=yes")
		case s.function == unknownFunction, !opened, closed && len(args) == 0: // as in Memcheck's "realloc() with size 0"
			return p.otherOutput(rest)
		case !closed:
			return fmt.Errorf("the call %.60q is cut off", rest)
		}
		c, err := s.parse(string(args))
		if err != nil {
			return fmt.Errorf("%.40s has %w: %.60q", name, err, args)
		}
		if err := p.call(proc, c); err != nil {
			return err
		}
		rest = bytes.TrimSpace(after)
	}
	return nil
}

func (p *valgrindParser) call(proc *process, c call) error {
	if p.interrupted = nil; c.function != freeFunction {
		p.interrupted = proc
	}
	// The block may be valloc's, at an address that an earlier block had.
	if n := proc.name(c.from); p.hidesValloc && c.from != 0 && c.from%pageSize == 0 && !p.isLive(n) {
		delete(p.blocks, n)
		p.warn(noCall, p.line)
	}
	c.line = p.line
	return proc.call(c)
}

func (p *valgrindParser) result(proc *process, value []byte) error {
	// Only the call's sizes count, so an address that is as long as the last one will do.
	if p.interrupted = nil; p.cut && (proc.digits == 0 || len(value) < proc.digits) {
		if p.warn(cutLine, p.line); len(proc.pending) > 0 {
			proc.take(len(proc.pending) - 1)
		}
		return nil
	}
	return proc.result(value)
}

// otherOutput skips text that valgrind's tracing did not write. Valgrind prints no
// prefix until it has ended its own line, so a call or a result can follow such text.
func (p *valgrindParser) otherOutput(text []byte) error {
	proc := p.interrupted
	if proc == nil {
		return nil
	}
	if at := knownCall.FindIndex(text); at != nil {
		return p.calls(proc, text[at[0]:])
	}
	if m := lateResult.FindSubmatch(text); m != nil && (len(proc.pending) > 0 || text[0] == '=') {
		return p.result(proc, m[1])
	}
	return nil
}

func (p *valgrindParser) end() error {
	for _, proc := range p.processes {
		proc.end()
	}
	switch {
	case !p.recognised:
		return fmt.Errorf("not a .rep file, an mtrace log or a valgrind log, in UTF-8 or in UTF-16 with a byte order mark: it begins %.40q", p.first)
	case p.isEmpty():
		return errors.New("the valgrind log holds no calls: record it with --trace-malloc=yes")
	}
	return nil
}

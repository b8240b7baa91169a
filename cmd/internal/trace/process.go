package trace

// Valgrind prints a call and its result apart, and names no thread. So each
// process has a list of the calls that wait for a result:
//
//  1. A call is added, unless it is known to get none.
//  2. A result answers the latest call that is likely to have one of its form: an
//     address, a null pointer or a decimal number.
//  3. A call that some releases never answer is given up when the next one comes.
//  4. What is left when the process ends was interrupted.

import (
	"bytes"
	"slices"
)

// maxPending is more calls than can be in progress: valgrind runs 500 threads by default.
const maxPending = 1 << 10

// process is one run of one program, and so one address space.
type process struct {
	*builder
	began   int // the line where it was first seen, which tells it from all others
	pending []call
	fresh   bool // nothing has come since the last pending call

	nests   bool // realloc has been seen to go on as malloc or free, as before 3.21
	answers bool // a silent function has been seen to print its result, as in 3.25
	repeats bool // a function has been called whose result may be printed twice
	nulls   int  // how many null results may yet be printed again
	digits  int  // of the last address that it returned
}

func (p *process) name(addr uint64) name { return name{p.began, addr} }

// latest returns the index of the last pending call that matches, or -1.
func (p *process) latest(matches func(call) bool) int {
	i := len(p.pending) - 1
	for i >= 0 && !matches(p.pending[i]) {
		i--
	}
	return i
}

func (p *process) take(i int) call {
	c := p.pending[i]
	p.pending = slices.Delete(p.pending, i, i+1)
	return c
}

func (p *process) call(c call) error {
	if last := len(p.pending) - 1; p.fresh && p.getsNoResult(p.pending[last]) {
		p.giveUp(p.take(last))
		p.fresh = false
	}
	follows := p.fresh
	p.fresh = false
	switch {
	case c.function == freeFunction:
		return p.freeCall(c.from)
	case c.overflows && c.function == allocFunction:
		p.FailedAllocs++ // and no result is printed
		return nil
	case c.overflows:
		p.FailedAllocs++ // and some releases print a plain 0
		c = call{signature: signature{function: queryFunction, quirk: silent}, line: c.line}
	case c.function == queryFunction && c.from == 0:
		return nil // no result is printed
	case c.function == allocFunction && c.forms == "s":
		// Before 3.21, realloc(NULL, n) goes on as malloc(n), and they share a result.
		i := p.latest(func(r call) bool { return r.function == reallocFunction && r.from == 0 && r.size == c.size })
		if i >= 0 && (p.nests || follows && i == len(p.pending)-1) {
			p.take(i)
			p.nests = true
		}
	}
	if len(p.pending) == maxPending {
		p.giveUp(p.take(0))
	}
	p.pending, p.fresh, p.repeats = append(p.pending, c), true, p.repeats || c.has(repeats)
	return nil
}

// getsNoResult reports whether c is over, given that another call follows it directly.
func (p *process) getsNoResult(c call) bool { return !p.answers && c.has(silent) || c.refused() }

func (p *process) freeCall(addr uint64) error {
	if addr == 0 {
		p.freeNull()
		return nil
	}
	// Before 3.21, realloc(p, 0) goes on as free(p), and then prints a plain 0.
	if i := p.latest(func(r call) bool { return r.frees && r.from == addr }); i >= 0 {
		p.pending[i].function, p.nests = queryFunction, true
	}
	return p.free(p.name(addr))
}

// giveUp accounts for a call that gets no result.
func (p *process) giveUp(c call) {
	switch {
	case c.function == queryFunction:
	case c.refused():
		p.FailedAllocs++
	case c.has(silent) && !p.answers:
		p.lose(noResult, c.line)
	default:
		p.lose(interrupted, c.line)
	}
}

func (p *process) end() {
	for _, c := range p.pending {
		p.giveUp(c)
	}
	p.pending, p.fresh = nil, false
}

func (p *process) result(text []byte) error {
	value, err := number(text, 0, "result")
	if err != nil {
		return err
	}
	isAddress, follows := bytes.HasPrefix(text, []byte("0x")), p.fresh
	if isAddress && value != 0 {
		p.digits = len(text)
	}
	if p.repeats && isAddress && p.takeRepeat(value) {
		return nil
	}
	i := p.answered(isAddress, value)
	p.fresh = false
	switch {
	case i < 0 && value == 0:
		p.FailedAllocs++
		return nil
	case i < 0:
		p.lose(noCall, p.line)
		return nil
	}
	c := p.take(i)
	if isAddress && value != 0 && !follows && p.latest(p.awaitsBlock) >= 0 {
		p.warn(guessedCall, p.line)
	}
	switch isSilent := c.has(silent) && c.function == allocFunction; {
	case isSilent && !isAddress && !c.badAlignment() && c.align >= pointerSize: // a status, which names no block
		p.lose(noResult, c.line)
		return nil
	case isSilent && isAddress && len(p.pending) == 0:
		p.answers = true
	case c.has(repeats) && isAddress && value == 0:
		p.nulls++
	}
	return p.answer(c, value)
}

// answered returns the index of the pending call that a result is for, or -1.
func (p *process) answered(isAddress bool, value uint64) int {
	likely := p.awaitsBlock
	switch {
	case !isAddress:
		likely = func(c call) bool { return c.function == queryFunction }
	case value == 0:
		likely = func(c call) bool { return c.frees && c.function != queryFunction }
	}
	if i := p.latest(likely); i >= 0 || !isAddress && value != 0 {
		return i
	}
	return p.latest(func(c call) bool { return c.function != queryFunction })
}

// awaitsBlock reports whether c is likely to return a block, and to print that itself.
func (p *process) awaitsBlock(c call) bool {
	return c.function != queryFunction && !c.frees && (!p.nests || c.function != reallocFunction || c.from != 0)
}

// takeRepeat reports whether a result has been printed already, and accounts for it.
// No call returns a live block, but a realloc of that very one.
func (p *process) takeRepeat(addr uint64) bool {
	if addr == 0 {
		if p.fresh || p.nulls == 0 {
			return false
		}
		p.nulls--
		return true
	}
	return p.isLive(p.name(addr)) && p.latest(func(c call) bool { return c.function == reallocFunction && c.from == addr }) < 0
}

func (p *process) answer(c call, addr uint64) error {
	switch {
	case c.function == queryFunction:
		return nil
	case addr == 0 && c.frees && c.from == 0: // whose block has been freed below
		return nil
	case addr == 0 && c.frees:
		return p.free(p.name(c.from))
	case addr == 0:
		p.FailedAllocs++
		return nil
	case c.unlabelled && !c.badAlignment() && addr%c.align != 0:
		p.warn(misaligned, p.line)
	}
	// Another thread's realloc may have given the address up, and not yet said so.
	if i := p.latest(func(r call) bool { return r.function == reallocFunction && r.from == addr }); i >= 0 {
		p.pending[i].function, p.pending[i].from = allocFunction, 0
		if err := p.free(p.name(addr)); err != nil {
			return err
		}
	}
	if c.from != 0 {
		return p.realloc(p.name(c.from), p.name(addr), c.size)
	}
	return p.alloc(p.name(addr), c.size, c.align)
}

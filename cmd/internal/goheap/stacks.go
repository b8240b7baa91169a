package goheap

// The live pointers of a stack are found as the collector finds them, though at any instruction:
//
//  1. Find where the goroutine is: in a thread's registers, in a signal's context, or where it saved itself.
//  2. Unwind. If that does not end exactly at the stack's top, take the whole stack for one frame.
//  3. Take the live slots of each frame that is at a call from the compiler's maps. In any other
//     frame, take each word that points at an allocated object.
//  4. Add the variables whose address is taken, as far as live slots lead to them.

import (
	"cmp"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/process"
)

// position is where a goroutine is.
type position struct {
	pc, sp address
	// isRunning says that it did not stop at a safe point.
	isRunning bool
	// registers are its own if pc is an instruction that was interrupted, and else nil.
	registers *process.Registers
	// loose are the other words that it may have pointers in.
	loose []uint64
}

// frame is a call in progress.
type frame struct {
	*site
	sp             address
	isConservative bool
	registers      *process.Registers
}

// function names the frame by its own function, or if that is a wrapper by the one that it has inlined.
func (f frame) function() string {
	if len(f.calls) == 0 {
		return f.name
	}
	return f.calls[len(f.calls)-1].function
}

// cfa is the caller's stack pointer, where the arguments begin.
func (f frame) cfa() address { return f.sp + address(f.frameSize) + wordSize }

// localsEnd is below the return address and the saved frame pointer.
func (f frame) localsEnd() address { return f.sp + address(max(f.frameSize, wordSize)) - wordSize }

func (f frame) placeOf(o stackObject) address {
	if o.offset < 0 {
		return f.localsEnd() + address(o.offset)
	}
	return f.cfa() + address(o.offset)
}

func (t *tracer) stackOf(g address) process.Range {
	if g == 0 {
		return process.Range{}
	}
	return process.Range{Start: t.address(g, t.layout.g.lo), End: t.address(g, t.layout.g.hi)}
}

// threadOn returns the thread whose stack pointer is in a stack, or nil. Thread IDs would
// not do, since those that the runtime knows are of its own PID namespace.
func (t *tracer) threadOn(stack process.Range) *process.Thread {
	i, _ := slices.BinarySearchFunc(t.threads, stack.Start, func(thread process.Thread, a address) int {
		return cmp.Compare(address(thread.Registers[process.SP]), a)
	})
	if i < len(t.threads) && stack.Contains(address(t.threads[i].Registers[process.SP])) {
		return &t.threads[i]
	}
	return nil
}

func (t *tracer) locate(g address, stack process.Range, status uint64) position {
	l := t.layout
	if sp := t.address(g, l.g.syscallSP); sp != 0 && status == l.g.syscall {
		return position{pc: t.address(g, l.g.syscallPC), sp: sp}
	}
	at := position{pc: t.address(g, l.g.pc), sp: t.address(g, l.g.sp), isRunning: status == l.g.running}
	if state := t.address(g, l.g.vectors); state != 0 { // saved by an asynchronous preemption
		for w := range words(t.peek(state, l.types.vectors.Size)) {
			at.loose = append(at.loose, uint64(w))
		}
	}
	thread := t.threadOn(stack)
	if m := t.address(g, l.g.m); m != 0 && thread == nil {
		signalStack := t.stackOf(t.address(m, l.m.signalG))
		if handler := t.threadOn(signalStack); handler != nil {
			thread = t.interrupted(process.Range{Start: address(handler.Registers[process.SP]), End: signalStack.End}, stack)
		}
		if sp := t.address(m, l.m.vdsoSP); stack.Contains(sp) {
			at.pc, at.sp = t.address(m, l.m.vdsoPC), sp
		}
	}
	if thread != nil {
		at.pc, at.sp, at.isRunning, at.registers = thread.PC, address(thread.Registers[process.SP]), true, &thread.Registers
		at.loose = slices.Concat(at.loose, thread.Registers[:], thread.Vectors)
	}
	return at
}

// interrupted finds the registers that the kernel saved on a signal stack, if the signal
// came while the thread was on the given stack.
func (t *tracer) interrupted(signalStack, stack process.Range) *process.Thread {
	// A sigcontext has R8 to R15, DI, SI, BP, BX, DX, AX, CX, SP and IP, then the flags and CS.
	const sp, pc, segments, userCode = 15, 16, 18, 0x33
	data := t.peek(signalStack.Start&^(wordSize-1), signalStack.Size())
	for offset := len(data) - (segments+1)*wordSize; offset >= 0; offset -= wordSize {
		word := func(i int) address { return wordAt(data, uint64(offset&^(wordSize-1)+i*wordSize)) }
		if uint16(word(segments)) != userCode || !stack.Contains(word(sp)) {
			continue
		}
		thread := &process.Thread{PC: word(pc)}
		for i, place := range [...]int{13, 12, 14, 11, 9, 8, 10, sp, 0, 1, 2, 3, 4, 5, 6, 7} {
			thread.Registers[i] = uint64(word(place))
		}
		return thread
	}
	return nil
}

// unwind returns the frames from the innermost, or nil if they do not lead to the top of the stack.
func (t *tracer) unwind(at position, stack *area, top address) (frames []frame) {
	l := &t.layout.function
	f := frame{site: t.functions.site(at.pc, at.registers == nil), sp: at.sp, isConservative: at.isRunning, registers: at.registers}
	for inRuntime := at.isRunning; f.site != nil && stack.Contains(f.sp); {
		if f.isTop {
			if f.sp != top {
				return nil
			}
			return frames
		}
		isPreempted := f.id == l.asyncPreempt || f.id == l.debugCall
		f.isConservative = f.isConservative || isPreempted || !f.isPrecise
		frames = append(frames, f)
		// The runtime's own code, such as the write barrier, is also called from where no slots are recorded.
		inRuntime = inRuntime && (f.isAssembly || strings.HasPrefix(f.name, "runtime."))
		wasInterrupted := isPreempted || f.id == l.sigpanic
		caller := frame{
			site: t.functions.site(stack.word(f.cfa()-wordSize), !wasInterrupted), sp: f.cfa(),
			isConservative: inRuntime || wasInterrupted || f.unknownArguments,
		}
		if f.id == l.asyncPreempt && f.frameSize >= preemptFrameSize {
			caller.registers = savedRegisters(stack, f.sp)
		}
		f = caller
	}
	return nil
}

// preemptFrameSize is that of asyncPreempt's frame once it has room for the registers.
const preemptFrameSize = 16 * wordSize

// savedRegisters reads the frame of asyncPreempt. They serve only to name variables, since that frame is scanned anyway.
func savedRegisters(stack *area, sp address) *process.Registers {
	registers := new(process.Registers)
	for place, i := range [...]int{0, 2, 1, 3, 4, 5, 8, 9, 10, 11, 12, 13, 14, 15} {
		registers[i] = uint64(stack.word(sp + address(place*wordSize)))
	}
	return registers
}

// isPlausible reports whether a word that may not be a pointer can be treated as one.
func (t *tracer) isPlausible(word address) bool {
	s, inHeap := t.spans.find(word)
	return !inHeap || s.isSafe()
}

// liveness marks the live pointers of one stack.
type liveness struct {
	*tracer
	stack   *area
	objects []placedObject // in address order
	pending []stackPointer
}

type placedObject struct {
	start    address
	isMarked bool
	*stackObject
}

// stackPointer leads into the stack. What a doubtful one leads to may be dead, and hold stale pointers.
type stackPointer struct {
	to         address
	isDoubtful bool
}

func (v *liveness) mark(at address, isDoubtful bool) {
	word := v.stack.word(at)
	if word == 0 || isDoubtful && !v.isPlausible(word) {
		return
	}
	v.stack.pointers.set(v.stack.index(at))
	if v.stack.Contains(word) {
		v.pending = append(v.pending, stackPointer{word, isDoubtful})
	}
}

func (v *liveness) markMap(start address, m stackMap, isDoubtful bool) {
	for i := range m.words {
		if m.live.has(i) {
			v.mark(start+address(i*wordSize), isDoubtful)
		}
	}
}

func (v *liveness) markAll(start, end address) {
	for at := start; at < min(end, v.stack.End); at += wordSize {
		v.mark(at, true)
	}
}

func (v *liveness) markFrames(frames []frame) {
	for _, f := range frames {
		if f.isConservative {
			v.markAll(f.sp, f.cfa()+address(f.argumentBytes))
			continue
		}
		v.markMap(f.localsEnd()-address(f.locals.words*wordSize), f.locals, false)
		v.markMap(f.cfa(), f.arguments, false)
		for i := range f.objects {
			if start := f.placeOf(f.objects[i]); start >= f.sp { // or else the frame has yet to grow
				v.objects = append(v.objects, placedObject{start: start, stackObject: &f.objects[i]})
			}
		}
	}
	slices.SortFunc(v.objects, func(a, b placedObject) int { return cmp.Compare(a.start, b.start) })
}

func (v *liveness) markObjects() {
	for len(v.pending) > 0 {
		p := v.pending[len(v.pending)-1]
		v.pending = v.pending[:len(v.pending)-1]
		i, found := slices.BinarySearchFunc(v.objects, p.to, func(o placedObject, a address) int { return cmp.Compare(o.start, a) })
		if !found {
			i--
		}
		if i >= 0 && !v.objects[i].isMarked && uint64(p.to-v.objects[i].start) < v.objects[i].size {
			v.objects[i].isMarked = true
			v.markMap(v.objects[i].start, v.objects[i].pointers, p.isDoubtful)
		}
	}
}

// markDeferred marks the records of deferred calls and panics, which the stack maps leave out.
func (v *liveness) markDeferred(g address, at position) {
	l := v.layout
	for _, f := range []field{l.g.context, l.g.panics} {
		v.pending = append(v.pending, stackPointer{v.address(g, f), at.isRunning})
	}
	for _, word := range at.loose {
		v.pending = append(v.pending, stackPointer{address(word), true})
	}
	// While a stack is being moved, the list may lead to the old one, which is no reason to fail.
	seen := map[address]bool{}
	for d := v.address(g, l.g.defers); d != 0 && !seen[d]; d = address(v.peekNumber(d, l.deferred.next)) {
		seen[d] = true
		v.mark(d+address(l.deferred.fn.offset), at.isRunning)
		v.mark(d+address(l.deferred.next.offset), at.isRunning)
		if !v.stack.Contains(d) {
			v.pending = append(v.pending, stackPointer{address(v.peekNumber(d, l.deferred.fn)), at.isRunning})
		}
	}
}

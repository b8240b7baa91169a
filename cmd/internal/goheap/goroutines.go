package goheap

// A goroutine becomes a stand-in that leads to one for each frame that holds something:
//
//  1. Find the live pointers of its stack (stacks.go).
//  2. From the outermost frame in, let each variable that DWARF places take its live pointers.
//  3. Follow them. A value on the stack that one leads to, such as a small map, takes its own.
//  4. Keep the pointers that are left as the temporaries of their frames.

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
	"github.com/heapkit/heapkit/layout"
)

// longestTrace bounds the lines of a trace. The calls in the middle of a longer one share a line.
const longestTrace = 200

func (t *tracer) traceGoroutines() {
	l := &t.layout.g
	for g := range words(t.slice(t.layout.allGs+t.bias, field{}, wordSize)) {
		if g == 0 || t.err != nil { // the list is being lengthened
			continue
		}
		if status := t.number(g, l.status) &^ l.scanBit; status != l.idle && status != l.dead && status != l.deadExtra {
			t.traceGoroutine(g, status)
		}
	}
}

func (t *tracer) traceGoroutine(g address, status uint64) {
	l, bounds := &t.layout.g, t.stackOf(g)
	at, used := t.locate(g, bounds, status), bounds
	if bounds.Contains(at.sp) {
		used.Start = at.sp &^ (wordSize - 1)
	}
	stack := t.newArea(used, nil)
	var frames []frame
	if status != l.copying {
		frames = t.unwind(at, stack, t.address(g, l.topSP))
	}
	if frames != nil {
		t.facts.Unwound++
	} else {
		whole := &site{name: "an unknown function", frameSize: uint64(len(stack.data))}
		frames, at.isRunning = []frame{{site: whole, sp: stack.Start, isConservative: true}}, true
	}
	if t.number(g, l.status)&l.scanBit != 0 {
		// The collector may be shrinking the stack, whose pointers into itself then lead to the old one.
		for i := range frames {
			frames[i].isConservative = true
		}
	}
	live := liveness{tracer: t, stack: stack}
	live.markFrames(frames)
	live.markDeferred(g, at)
	live.markObjects()

	trace, depths := traceOf(frames)
	function := t.functionOf(frames)
	var r record
	r.number(FieldID, t.number(g, l.id))
	r.number(FieldStackSize, bounds.Size())
	r.text(t, FieldFunction, function)
	r.text(t, FieldState, t.stateOf(g, status))
	r.text(t, FieldStartedAt, t.callAt(t.address(g, l.createdAt)))
	r.text(t, FieldTrace, trace)
	r.add(FieldG, t.forms.unsafePointer, wordBytes(g))
	r.add(FieldFrames, t.forms.unsafePointer, wordBytes(t.traceFrames(g, frames, depths, stack, at.loose)))
	t.point(g, single(t.forms.of(t.layout.types.g)))
	t.addRoot(RootGoroutine, strconv.FormatUint(t.number(g, l.id), 10), t.addRecord("goroutine in "+function, RoleGoroutine, &r))
	t.facts.Goroutines++
	t.facts.Stacks += layout.Size(bounds.Size())
}

// traceFrames returns the stand-in for the list of the frames that hold something, or zero.
func (t *tracer) traceFrames(g address, frames []frame, depths []int, stack *area, loose []uint64) address {
	records, named := make([]record, len(frames)), map[slot]bool{}
	t.stack = stack
	sites := make([]*site, len(frames))
	take := func(i int, variables []goexe.Local) {
		for _, v := range variables {
			if data := t.takeVariable(v, frames[i], stack, named); data != nil {
				records[i].add(v.Name, v.Type, data)
				t.scan(t.forms.of(v.Type), data)
				for _, l := range t.forms.of(v.Type).links() { // an interface may have lost its first word
					t.noteTemporary(wordAt(data, l.offset), sites[i:])
				}
			}
		}
	}
	for i, f := range slices.Backward(frames) {
		sites[i] = f.site
		take(i, f.variables)
		if !f.isConservative { // or else a home may hold what it held long ago
			take(i, f.homes)
		}
	}
	for i, sent := range t.valuesToSend(g, frames) {
		take(i, []goexe.Local{sent})
	}
	t.scanPieces()
	for i, f := range frames {
		t.stackMaps(f, &records[i])
	}
	t.scanPieces()
	t.stack = nil
	var list []byte
	for i, f := range frames {
		var temporaries []byte
		keep := func(before, word address) {
			if s, inHeap := t.spans.find(word); inHeap && !named[s] {
				named[s], temporaries = true, append(temporaries, wordBytes(word)...)
				t.pointUntyped(before, word)
				t.noteTemporary(word, sites[i:])
			}
		}
		end := stack.End
		if i+1 < len(frames) {
			end = f.cfa()
		}
		for at := f.sp; at < end; at += wordSize {
			if stack.take(at) {
				keep(stack.word(at-wordSize), stack.word(at))
			}
		}
		for ; len(loose) > 0; loose = loose[1:] { // they count for the innermost frame
			if t.isPlausible(address(loose[0])) {
				keep(0, address(loose[0]))
			}
		}
		if temporaries != nil {
			records[i].add(FieldTemporary, t.forms.arrayOf(t.forms.unsafePointer, uint64(len(temporaries))), temporaries)
		}
		if records[i].data != nil {
			records[i].number(FieldDepth, uint64(depths[i]))
			list = append(list, wordBytes(t.addRecord(FramePrefix+f.function(), RoleFrame, &records[i]))...)
		}
	}
	if list == nil {
		return 0
	}
	return t.addStandIn(standIn{t.forms.frames, list, true})
}

// takeVariable returns a variable's bytes with only its live pointers, or nil if it has none
// that an outer variable has not taken. It adds the objects that they lead to to named.
func (t *tracer) takeVariable(v goexe.Local, f frame, stack *area, named map[slot]bool) []byte {
	if v.Type.Size > max(stack.Size(), uint64(len(process.Registers{}))*wordSize) {
		return nil
	}
	data, links := make([]byte, v.Type.Size), t.forms.of(v.Type).links()
	offset, holds := uint64(0), false
	for _, piece := range v.Pieces {
		at, bytes := f.cfa()+address(piece.At), data[offset:][:piece.Size]
		if piece.Place == goexe.InFrame {
			copy(bytes, tail(stack.data, uint64(at-stack.Start)))
		} else if piece.Place == goexe.InRegister && f.registers != nil {
			copy(bytes, wordBytes(address(f.registers[piece.At])))
		}
		for ; len(links) > 0 && links[0].offset < offset+piece.Size; links = links[1:] {
			word := wordAt(data, links[0].offset)
			isLive := piece.Place == goexe.InRegister && t.isPlausible(word) ||
				piece.Place == goexe.InFrame && stack.take(at+address(links[0].offset-offset))
			s, inHeap := t.spans.find(word)
			if !isLive {
				putWord(data, links[0].offset, 0)
			} else if inHeap {
				named[s] = true
			}
			holds = holds || isLive && (inHeap || stack.Contains(word))
		}
		offset += piece.Size
	}
	if !holds {
		return nil
	}
	return data
}

// traceOf returns the lines of a trace, and the line of each frame's own function.
func traceOf(frames []frame) (trace string, depths []int) {
	var lines []string
	for _, f := range frames {
		for _, c := range f.calls {
			lines = append(lines, c.text)
		}
		depths = append(depths, max(len(lines)-1, 0))
	}
	if extra := len(lines) - longestTrace; extra > 0 {
		const kept = longestTrace / 2
		lines = slices.Replace(lines, kept, kept+extra+1, fmt.Sprintf("(%d more calls)", extra+1))
		for i, depth := range depths {
			depths[i] = min(depth, max(kept, depth-extra))
		}
	}
	return strings.Join(lines, "\n"), depths
}

// functionOf names a goroutine by its outermost function, or by the outermost of the program's
// own, since one of the library's such as sync.WaitGroup.Go's would say little.
func (t *tracer) functionOf(frames []frame) (name string) {
	for _, f := range slices.Backward(frames) {
		for _, c := range slices.Backward(f.calls) {
			if !t.exe.IsStandard(c.function) {
				return c.function
			}
			name = cmp.Or(name, c.function)
		}
	}
	return cmp.Or(name, frames[len(frames)-1].name)
}

// callAt describes the call that returns to pc, or is "".
func (t *tracer) callAt(pc address) string {
	if s := t.functions.site(pc, true); s != nil && len(s.calls) > 0 {
		return s.calls[0].text
	}
	return ""
}

// stateOf says what a goroutine is doing, in the runtime's own words.
func (t *tracer) stateOf(g address, status uint64) string {
	names, i := t.layout.statusNames, status
	if reason := t.number(g, t.layout.g.reason); status == t.layout.g.waiting && reason != 0 {
		names, i = t.layout.waitReasons, reason
	}
	const stringSize = 2 * wordSize
	if i >= names.Type.Size/stringSize {
		return "unknown"
	}
	return string(t.slice(names.Address+t.bias, field{offset: i * stringSize}, 1))
}

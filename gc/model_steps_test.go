package gc_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// rapid favours the first of these.
var weightedActions = strings.Fields(`
	link link store cycle link store move root link hash store garbage link move cycle link link store move cycle
	pin word handle reserve copy fill garbage store link compare noise chain flood census link store
	inspect strand move thin save capture poke rewrite capture renew`)

// turn is one step in progress.
type turn struct {
	*graph
	m   *gc.Mutator
	rng *rand.Rand
}

// modelError carries a mismatch out of a step.
type modelError struct{ error }

func (g *graph) apply(s step, salt uint64) (err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			mismatch, ok := r.(modelError)
			if !ok {
				panic(r)
			}
			err = fmt.Errorf("%s: %w", s.Action, mismatch.error)
		}
	}()
	switch s.Action {
	case "census":
		return g.census()
	case "inspect":
		return g.heap.Verify()
	case "save":
		return g.saver.alone(g.save)
	case "capture":
		return g.saver.advance(g, s.Seed)
	}
	err = g.heap.Do(func(m *gc.Mutator) error { return turn{g, m, rand.New(rand.NewPCG(s.Seed, salt))}.do(s.Action) })
	if errors.Is(err, gc.ErrOutOfMemory) && g.share > 0 {
		return g.refused(err)
	} else if errors.Is(err, gc.ErrOutOfMemory) {
		return nil // every step changes its twins only after it has allocated
	}
	return err
}

func (t turn) do(action string) error {
	switch action {
	case "link":
		t.attach(t.allocate())
	case "store":
		t.attach(t.pick())
	case "move":
		t.move()
	case "root":
		t.setRoot(t.rng.IntN(7), t.pick())
	case "pin", "word":
		t.fix(action == "pin", t.pick())
	case "noise":
		t.makeNoise()
	case "hash":
		if p := t.pick(); p.twin != nil && p.hash == 0 {
			p.hash = t.m.Hash(p.ref)
		}
	case "fill":
		t.fill(t.pick())
	case "poke": // through a slice that has been kept across safepoints
		if i := t.rng.IntN(len(t.kept)); t.held[7+i] != nil {
			t.scribble(t.held[7+i], t.kept[i])
		}
	case "rewrite": // through In
		if p := t.pick(); p.twin != nil {
			start := unsafe.Add(unsafe.Pointer(gc.Ptr[gc.Object](p.ref).In(t.m)), p.dataOffset()-layout.FieldsOffset)
			t.scribble(p.twin, unsafe.Slice((*byte)(start), len(p.data)))
		}
	case "renew":
		i := t.rng.IntN(len(t.roots))
		old := t.roots[i]
		t.roots[i] = gc.NewRoot(t.m, old.Get(t.m))
		old.Release()
	case "copy":
		t.copyWithin(t.pick())
	case "handle":
		p := t.allocate()
		h := gc.NewHandle(t.m, gc.Ptr[gc.Object](p.ref))
		t.garbage()
		t.attach(pair{h.Get(t.m).Ref(), p.twin})
	case "reserve":
		return t.reserve()
	case "garbage":
		t.garbage()
	case "cycle": // garbage until there is a pause
		for before := t.heap.Stats().Collections; t.heap.Stats().Collections == before; t.m.Safepoint() {
			gc.NewBytes(t.m, 900)
		}
	case "thin":
		t.thin()
	case "strand":
		t.strand()
	case "drift":
		t.drift()
	case "chain":
		t.chain()
	case "flood": // with no safepoint, until the heap is full
		for t.alone || t.rng.IntN(200) > 0 {
			if gc.NewBytes(t.m, t.rng.IntN(900)); t.rng.IntN(60) == 0 {
				t.attach(t.allocate())
			}
		}
	case "compare":
		return t.compare(t.m)
	default:
		panic(action)
	}
	return nil
}

func (t turn) read(p pair, i int) pair {
	child, err := t.child(t.m, p, &p.slots[i])
	if err != nil {
		panic(modelError{err})
	}
	return child
}

// pick walks at random from a root.
func (t turn) pick() pair {
	p := t.root(t.m, t.rng.IntN(picked))
	for tries := 4; p.twin == nil && tries > 0; tries-- {
		p = t.root(t.m, t.rng.IntN(7))
	}
	for hops := t.rng.IntN(8); hops > 0 && p.twin != nil && len(p.slots) > 0; hops-- {
		if child := t.read(p, t.rng.IntN(len(p.slots))); child.twin != nil {
			p = child
		}
	}
	return p
}

func (t turn) allocate() pair {
	length := t.rng.IntN([]int{4, 4, 4, 4, 30, 30, 200, 1500}[t.rng.IntN(8)])
	k := t.klasses[t.rng.IntN(len(t.klasses))]
	if t.share > 0 && k.Size(length) > t.allowance {
		k, length = t.klasses[2], length%8
	}
	return t.allocateOf(k, length)
}

func (t turn) allocateOf(k *gc.Klass, length int) pair {
	p := pair{twin: &twin{klass: k}}
	if k.Layout().IsArray() {
		p.ref = k.NewArray(t.m, length)
	} else {
		p.ref = k.New(t.m)
	}
	if slices.ContainsFunc(t.m.Data(p.ref), func(b byte) bool { return b != 0 }) {
		panic(modelError{fmt.Errorf("the new object at %v is not zeroed", p.ref)})
	}
	for slot, kind := range k.Layout().Slots(0, uint32(length)) {
		p.slots = append(p.slots, twinSlot{offset: layout.Size(slot), kind: kind})
	}
	t.fill(p)
	return p
}

// fill writes random bytes to all but an object's slots.
func (t turn) fill(p pair) {
	if p.twin != nil {
		t.scribble(p.twin, t.m.Data(p.ref))
	}
}

func (t turn) scribble(p *twin, data []byte) {
	at := layout.Size(0)
	for _, s := range append(slices.Clip(p.slots), twinSlot{offset: p.dataOffset() + layout.Size(len(data))}) {
		for ; at < s.offset-p.dataOffset(); at++ {
			data[at] = byte(t.rng.Uint32())
		}
		at += s.kind.Size()
	}
	p.data = p.withoutSlots(data)
}

// attach stores p in some object, or else in a root.
func (t turn) attach(p pair) {
	if holder := t.pick(); holder.twin != nil && len(holder.slots) > 0 && t.rng.IntN(12) > 0 {
		t.write(holder, t.rng.IntN(len(holder.slots)), p)
	} else if i := t.rng.IntN(7); t.held[i] == nil || len(t.held[i].slots) == 0 || t.rng.IntN(4) == 0 {
		t.setRoot(i, p)
	}
}

// move cuts a reference from one place and stores it in another, which is how a
// concurrent marker loses an object.
func (t turn) move() {
	if from := t.pick(); from.twin != nil && len(from.slots) > 0 {
		i := t.rng.IntN(len(from.slots))
		p := t.read(from, i)
		t.write(from, i, pair{})
		t.attach(p)
	}
}

func wordAt(m *gc.Mutator, r gc.Ref, offset layout.Size) *gc.Word {
	return (*gc.Word)(unsafe.Pointer(&m.Data(r)[offset-layout.FieldsOffset]))
}

func (t turn) write(holder pair, i int, p pair) {
	s := &holder.slots[i]
	if s.kind == layout.Weak {
		t.read(holder, 0) // an ephemeron's value may have gone with its old key
	}
	s.target, s.number = p.twin, 0
	switch {
	case s.kind == layout.Ambiguous:
		*wordAt(t.m, holder.ref, s.offset) = gc.Word(p.ref.Addr())
	case s.kind != layout.Tagged:
		t.m.Store(holder.ref, s.offset, p.ref)
	case t.rng.IntN(3) == 0: // a number whose upper half looks like a reference
		s.target, s.number = nil, int64(p.ref)<<31|1
		t.m.StoreValue(holder.ref, s.offset, layout.IntValue(s.number))
	default:
		t.m.StoreValue(holder.ref, s.offset, layout.RefValue(p.ref))
	}
}

// copyWithin copies or clears part of an array of references or of structs.
func (t turn) copyWithin(p pair) {
	if p.twin == nil || len(p.slots) == 0 || !p.klass.Layout().IsArray() {
		return
	}
	length := t.m.Len(p.ref)
	to, from := t.rng.IntN(length), t.rng.IntN(length)
	n, wipe := t.rng.IntN(length-max(to, from)+1), t.rng.IntN(4) == 0
	if p.klass.Layout().Element == layout.RefSize {
		copyOrClear[[1]uint32](t.m, p, to, from, n, wipe)
	} else {
		copyOrClear[[6]uint32](t.m, p, to, from, n, wipe)
	}
	slots, size := len(p.slots)/length, len(p.data)/length
	source, data := slices.Clone(p.slots[from*slots:][:n*slots]), slices.Clone(p.data[from*size:][:n*size])
	if wipe {
		clear(source)
		clear(data)
	}
	copy(p.data[to*size:], data)
	for i, s := range source {
		p.slots[to*slots+i].target, p.slots[to*slots+i].number = s.target, s.number
	}
}

func copyOrClear[E any](m *gc.Mutator, p pair, to, from, n int, wipe bool) {
	kind, elements := (*gc.ArrayType[E])(p.klass), gc.Ptr[gc.Array[E]](p.ref)
	all := unsafe.Slice((*E)(unsafe.Pointer(&m.Data(elements.Ref())[0])), m.Len(p.ref))
	if wipe {
		kind.Clear(m, all[to:][:n])
	} else {
		kind.Copy(m, all[to:], all[from:][:n])
	}
}

func (t turn) setRoot(i int, p pair) {
	if t.held[i] = p.twin; i < 4 {
		t.roots[i].Set(t.m, gc.Ptr[gc.Object](p.ref))
	} else if t.stack[i-4] = layout.RefValue(p.ref); p.twin == nil {
		t.stack[i-4] = layout.IntValue(t.rng.Int64())
	}
}

// fix holds p in place by a pin or an ambiguous word, in place of another object.
func (t turn) fix(pin bool, p pair) {
	if t.rng.IntN(3) == 0 {
		p = pair{}
	} else if p.twin != nil {
		p.fixed = p.ref
	}
	if pin {
		i := t.rng.IntN(len(t.pins))
		if t.pins[i] != nil {
			t.pins[i].Release()
		}
		if t.held[10+i] = p.twin; p.twin != nil {
			t.pins[i], t.kept[3+i] = t.m.Pin(p.ref), t.m.Data(p.ref)
		}
		return
	}
	i, word := t.rng.IntN(len(t.words)), gc.Word(p.ref.Addr())
	if p.twin != nil && t.options.InteriorPointers {
		word += gc.Word(t.rng.IntN(int(p.dataOffset()) + len(p.data)))
	}
	if t.held[7+i], t.words[i], t.expected[i] = p.twin, word, word; p.twin != nil {
		t.kept[i] = t.m.Data(p.ref)
	}
}

// makeNoise sets a word that may hit anything: a dead object, a filler, a field.
func (t turn) makeNoise() {
	word := t.rng.Uint64() | layout.MaxHeap
	if t.alone {
		word = uint64(t.allocate().ref.Addr()) + 4*t.rng.Uint64N(100) - 200
	}
	t.noise[t.rng.IntN(len(t.noise))] = gc.Word(word)
}

func (t turn) garbage() {
	for range t.rng.IntN(6) {
		for range 20 {
			gc.NewBytes(t.m, t.rng.IntN(300))
		}
		t.m.Safepoint()
	}
}

// chain adds a long list, so that the heap is sometimes full of what is live.
func (t turn) chain() {
	i := t.rng.IntN(7)
	k, limit := t.klasses[[]int{0, 7}[t.rng.IntN(2)]], t.rng.IntN(200)
	for range limit {
		p := t.allocateOf(k, 0)
		t.write(p, 0, t.root(t.m, i))
		t.setRoot(i, p)
	}
}

// thin unlinks objects from a list at random, which leaves its regions sparse.
func (t turn) thin() {
	linked := func(p pair) bool { return p.twin != nil && len(p.slots) > 0 && p.slots[0].kind == layout.Reference }
	for p, n := t.root(t.m, t.rng.IntN(7)), 0; linked(p) && n < 500; p, n = t.read(p, 0), n+1 {
		if next := t.read(p, 0); linked(next) && t.rng.IntN(3) == 0 {
			t.write(p, 0, t.read(next, 0))
		}
	}
}

// strand leaves two large objects on islands, and has the old space grow round the lower
// one, which is all that refers to the other.
func (t turn) strand() {
	large := int(t.options.MaxSize / 64)
	gc.NewBytes(t.m, 4*large)
	lower := t.allocateOf(t.klasses[2], large/layout.RefSize)
	gc.NewBytes(t.m, 8*large)
	upper := t.allocateOf(t.klasses[3], large)
	t.write(lower, len(lower.slots)/2, upper)
	t.setRoot(t.rng.IntN(7), lower)
	pins := [...]*gc.Pin{t.m.Pin(lower.ref), t.m.Pin(upper.ref)}
	t.m.Collect()
	for _, pin := range pins {
		pin.Release()
	}
	gc.NewBytes(t.m, 6*large)
}

func (g *graph) save() error {
	dir, err := os.MkdirTemp("", "model")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	return g.heap.Save(filepath.Join(dir, "model.heap"))
}

// reserve checks that what Reserve promises does fit.
func (t turn) reserve() error {
	n := 1 + t.rng.IntN(20)
	length := t.rng.IntN(int(t.options.MaxSize) / 8 / n)
	if err := t.m.Reserve(layout.Size(n) * t.klasses[3].Size(length)); err != nil {
		return err
	}
	defer func() {
		if n > 0 {
			panic(modelError{fmt.Errorf("%d arrays of %d bytes did not fit after Reserve", n, length)})
		}
	}()
	for ; n > 0; n-- {
		gc.NewBytes(t.m, length)
	}
	return nil
}

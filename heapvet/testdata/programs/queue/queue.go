// Package queue is a message broker.
package queue

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

type message struct {
	next, prev gc.Field[message]
	body       container.String
	tags       container.Vec[uint32]
	header     header
	links      [4]gc.Field[message]
	meta       gc.ValueField
}

type header struct {
	id, size int64
}

type topic struct {
	head, tail gc.Field[message]
	ring       gc.Field[gc.Array[gc.Field[message]]]
	offsets    container.Map[string, int64]
	byDay      container.Map[int32, container.Vec[int64]]
	count      int64
}

type Broker struct {
	heap     *gc.Heap
	messages *gc.Type[message]
	rings    *gc.ArrayType[gc.Field[message]]
	topics   map[string]*gc.Root[topic]
	notify   chan struct{}
	limiter  chan struct{}
	Hook     func(*gc.Mutator)
}

type Session struct {
	*gc.Mutator
	*Broker
}

func (s Session) topic(name string) *topic { return s.topics[name].Get(s.Mutator).In(s.Mutator) }

func (s Session) Publish(name string, bodies []string) {
	t := s.topic(name)
	for _, body := range bodies {
		p := s.messages.New(s.Mutator)
		p.In(s.Mutator).body.Set(s.Mutator, body)
		t.tail.Set(s.Mutator, p) // want "safepoint"
		s.Safepoint()
	}
}

func (s Session) Signal() {
	select {
	case s.notify <- struct{}{}:
	default:
	}
	s.Calm()
}

func (s Session) Calm() { s.messages.New(s.Mutator) }

func (b *Broker) Limited(name string) error {
	b.limiter <- struct{}{}
	defer func() { <-b.limiter }()
	return b.heap.Do(b.compact)
}

func (b *Broker) compact(m *gc.Mutator) error {
	for _, root := range b.topics {
		t := root.Get(m).In(m)
		ring := t.ring.Get().In(m).Slice()
		b.rings.Copy(m, ring, ring[1:])
		t.count--
		m.Safepoint()
	}
	return nil
}

func (b *Broker) Double(m *gc.Mutator, name string) {
	t := b.topics[name].Get(m).In(m)
	bigger := b.rings.New(m, 2*t.ring.Get().In(m).Len())
	copy(bigger.In(m).Slice(), t.ring.Get().In(m).Slice()) // want "barrier"
	t.ring.Set(m, bigger)
}

func (b *Broker) Links(m *gc.Mutator, x, y *message) {
	x.header = y.header
	x.links = y.links            // want "barrier"
	copy(x.links[:], y.links[:]) // want "barrier"
	x.meta = y.meta              // want "barrier"
	x.tags = y.tags              // want "barrier"
}

func (b *Broker) Header(m *gc.Mutator, name string) int64 {
	h, p := b.topics[name].Get(m).In(m).head.Get().In(m).header, &b.topics[name].Get(m).In(m).head.Get().In(m).header
	m.Collect()
	n := h.size
	return n + p.size // want "safepoint"
}

func (b *Broker) drain(m *gc.Mutator, name string) int64 {
	m.Safepoint()
	return 1
}

func (b *Broker) Count(m *gc.Mutator, name string) {
	b.topics[name].Get(m).In(m).count += b.drain(m, name)                // want "safepoint"
	*b.topics[name].Get(m).In(m).offsets.Put(m, name) = b.drain(m, name) // want "safepoint"
	n := b.drain(m, name)
	b.topics[name].Get(m).In(m).count += n
}

func (b *Broker) CollectInHook() { b.Hook = func(m *gc.Mutator) { m.Collect() } }

func (b *Broker) Hooked(m *gc.Mutator, name string) {
	t := b.topics[name].Get(m).In(m)
	if b.Hook != nil {
		b.Hook(m)
	}
	t.count++ // want "safepoint"
}

func (t *topic) record(m *gc.Mutator, day int32) {
	today := t.byDay.Put(m, day)
	if yesterday := t.byDay.Get(m, day-1); yesterday != nil {
		today.Append(m, yesterday.Slice(m)...)
	}
	first := today.At(m, 0)
	t.byDay.Put(m, day+1)
	*first = 0
	today.Push(m) // want "container"
}

func (t *topic) intern(m *gc.Mutator, key string) *int64 {
	if p := t.offsets.Get(m, key); p != nil {
		return p
	}
	return t.offsets.Put(m, key)
}

func (t *topic) link(m *gc.Mutator, a, b string) {
	x, y := t.intern(m, a), t.intern(m, b)
	*y++
	*x++ // want "container"
}

func (t *topic) memo(m *gc.Mutator, key string) int64 {
	slot := t.offsets.Put(m, key)
	if *slot == 0 && key != "" {
		*slot = t.memo(m, key[1:]) + 1 // want "container"
	}
	return 0
}

func (t *topic) gather(m *gc.Mutator, keys []string) {
	var slots []*int64
	for _, key := range keys {
		slots = append(slots, t.offsets.Put(m, key))
	}
	for _, slot := range slots {
		*slot++ // want "container"
	}
}

func (t *topic) gatherLater(m *gc.Mutator, keys []string) {
	for _, key := range keys {
		t.offsets.Put(m, key)
	}
	var slots []*int64
	for _, key := range keys {
		slots = append(slots, t.offsets.Get(m, key))
	}
	for _, slot := range slots {
		*slot++
	}
}

func Tags(m *gc.Mutator, p gc.Ptr[message]) {
	for ; !p.IsNil(); p = p.In(m).next.Get() {
		tags := p.In(m).tags.Slice(m)
		p.In(m).next.Get().In(m).tags.Append(m, tags...)
		tags[0]++
		p.In(m).tags.Push(m)
		tags[0]++ // want "container"
	}
}

func Current(m *gc.Mutator, a, b *gc.Root[message]) {
	cur := a.Get(m).In(m)
	use := func() *uint32 { return cur.tags.Push(m) }
	first := use()
	cur = b.Get(m).In(m)
	use()
	*first = 1
}

type Consumer struct {
	broker *Broker
	last   *message
	buffer []byte
	pin    *gc.Pin
	kept   *message
}

func (c *Consumer) Fetch(name string) error {
	return c.broker.heap.Do(func(m *gc.Mutator) error { return c.fetch(m, name) })
}

func (c *Consumer) fetch(m *gc.Mutator, name string) error {
	p := c.broker.topics[name].Get(m).In(m).head.Get()
	c.buffer = append(c.buffer[:0], p.In(m).body.Bytes(m)...)
	c.last = p.In(m).next.Get().In(m) // want "outlives"
	c.pin, c.kept = m.Pin(p.Ref()), p.In(m)
	return nil
}

func (c *Consumer) Kept(m *gc.Mutator) int64 {
	m.Safepoint()
	return c.kept.header.id
}

type notFound struct{ body []byte }

func (e *notFound) Error() string { return string(e.body) }

func (b *Broker) Check(name string) error {
	return b.heap.Do(func(m *gc.Mutator) error {
		body := b.topics[name].Get(m).In(m).head.Get().In(m).body.Bytes(m)
		if len(body) > 10 {
			return fmt.Errorf("too long: %s", body)
		}
		return &notFound{body} // want "outlives"
	})
}

func (b *Broker) Bodies(name string) (bodies [][]byte) {
	b.heap.Do(func(m *gc.Mutator) error {
		for p := b.topics[name].Get(m).In(m).head.Get(); !p.IsNil(); p = p.In(m).next.Get() {
			bodies = append(bodies, p.In(m).body.Bytes(m)) // want "outlives"
		}
		return nil
	})
	return bodies
}

func (b *Broker) Offsets(name string) (all iter.Seq2[string, *int64]) {
	b.heap.Do(func(m *gc.Mutator) error {
		all = b.topics[name].Get(m).In(m).offsets.All(m) // want "outlives"
		return nil
	})
	return all
}

func (b *Broker) Session() (s *Session) {
	b.heap.Do(func(m *gc.Mutator) error { s = &Session{m, b}; return nil }) // want "outlives"
	return s
}

func (b *Broker) Pass(to chan *gc.Mutator, ctx context.Context) {
	b.heap.Do(func(m *gc.Mutator) error {
		m.Blocking(func() { to <- m }) // want "goroutine"
		<-ctx.Done()                   // want "waits"
		http.Get("")                   // want "waits"
		return nil
	})
}

func (b *Broker) Saved(name string) {
	var root *gc.Root[message]
	var p gc.Ptr[message]
	b.heap.Do(func(m *gc.Mutator) error {
		p = b.messages.New(m)
		root = gc.NewRoot(m, p)
		return nil
	})
	b.heap.Collect()
	b.heap.Do(func(m *gc.Mutator) error {
		p = root.Get(m)
		p.In(m).header.id++
		return nil
	})
}

func (b *Broker) Switch(m *gc.Mutator, name string, op int) {
	t := b.topics[name].Get(m).In(m)
	switch op {
	case 0:
		m.Collect()
		return
	case 1:
		m.Safepoint()
		fallthrough
	case 2:
		t.count++ // want "safepoint"
	}
}

func (b *Broker) Swap(m *gc.Mutator, name string) {
	var prev gc.Ptr[message]
	cur := gc.NewHandle(m, b.topics[name].Get(m).In(m).head.Get())
	for !cur.Get(m).IsNil() {
		p := cur.Get(m)
		cur.Set(m, p.In(m).next.Get())
		p.In(m).next.Set(m, prev) // want "safepoint"
		prev = p
		m.Safepoint()
	}
}

func newMessage(m *gc.Mutator, t *gc.Type[message], parts ...gc.Ptr[message]) gc.Ptr[message] {
	if m.Reserve(t.Size()) != nil {
		return 0
	}
	p := t.New(m)
	for i, part := range parts {
		p.In(m).links[i].Set(m, part) // want "safepoint"
	}
	return p
}

func (b *Broker) Nested(m *gc.Mutator) {
	newMessage(m, b.messages, newMessage(m, b.messages))
}

type recorder struct {
	m *gc.Mutator
	w io.Writer
}

func (r recorder) Write(p []byte) (n int, err error) {
	text := string(p)
	r.m.Blocking(func() { n, err = io.WriteString(r.w, text) })
	return n, err
}

func (b *Broker) Print(m *gc.Mutator, name string) {
	t := b.topics[name].Get(m).In(m)
	fmt.Fprintln(os.Stdout, t.count) // want "fmt.Fprintln waits"
	fmt.Fprintln(recorder{m, os.Stdout}, t.count)
	t.count++ // want "safepoint"
}

func (b *Broker) Sorted(m *gc.Mutator, name string) {
	t := b.topics[name].Get(m).In(m)
	var all []gc.Ptr[message]
	for p := t.head.Get(); !p.IsNil(); p = p.In(m).next.Get() {
		all = append(all, p)
	}
	slices.SortFunc(all, func(x, y gc.Ptr[message]) int { return cmp.Compare(x.In(m).header.id, y.In(m).header.id) })
	slices.Reverse(all)
	for i, p := range all {
		t.ring.Get().In(m).At(i).Set(m, p)
	}
	m.Safepoint()
	all = nil
	for _, p := range append(all, b.messages.New(m)) {
		p.In(m).header.id++
	}
}

func (b *Broker) Buffer(m *gc.Mutator, name string, w io.Writer) {
	buffered := bufio.NewWriter(w)
	var text strings.Builder
	body := b.topics[name].Get(m).In(m).head.Get().In(m).body.Bytes(m)
	buffered.Write(body) // want "Write waits"
	text.Write(body)
	id := binary.LittleEndian.Uint64(body)
	lower := bytes.ToLower(body)
	m.Blocking(func() { buffered.Flush(); fmt.Fprint(w, text.String(), id, lower) })
}

package freelist

import (
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/layout"
)

const (
	// A batch is full once it holds this many objects, or this many bytes.
	batchObjects = 255
	batchBytes   = 64 << 10
	outboxes     = 8
	// maxInbox bounds what waits for an owner that has stopped allocating.
	maxInbox = 16 << 20
	// cacheLine is the distance that keeps two writers apart on any processor.
	cacheLine = 128
)

// mail carries claimed objects back to the cache that owns them. If each cache
// kept what it freed, the objects of different processors would come to share
// cache lines, and a producer would never get its memory back.
//
//  1. The cache that frees an object adds it to a batch for its owner.
//  2. A full batch is posted to the owner's inbox, or to the pool if that is full.
//  3. The owner lists what is in its inbox whenever one of its lists runs out.
//
// A batch is an array and not a linked list, so that the owner's cache misses overlap.
type mail struct {
	directory *atomic.Pointer[[]*cache] // by owner, from 1; nil in a Heap
	outbox    [outboxes]batch           // by owner, modulo the length
	spare     []letter                  // the inbox's next array

	_     [cacheLine]byte
	inbox struct {
		sync.Mutex
		letters []letter
		bytes   layout.Size
		waiting atomic.Bool // there are letters
	}
	_ [cacheLine]byte
}

// letter names an object. With its class, the owner can list it without waiting
// for its header to arrive from another processor.
type letter struct {
	object layout.Ref
	class  uint32
}

// batch is the letters to one owner that have not been posted.
type batch struct {
	letters *[batchObjects + 1]letter // so that any n is in range; nil until the first letter
	n       uint8
	to      owner
	bytes   uint32 // of the blocks
}

// accepts reports whether a letter to an owner can join others in the batch.
func (b *batch) accepts(to owner) bool {
	return b.to == to && b.n > 0 && b.n < batchObjects && b.bytes < batchBytes
}

func (b *batch) add(r layout.Ref, k class, size uint32) {
	b.letters[b.n] = letter{r, uint32(k)}
	b.n++
	b.bytes += size
}

func (c *cache) outboxFor(to owner) *batch { return &c.outbox[to%outboxes] }

// send starts a claimed object on its way to its owner.
func (c *cache) send(h *header, at layout.Addr) {
	b := c.outboxFor(h.owner)
	if !b.accepts(h.owner) {
		c.post(b)
		b.to = h.owner
	}
	if b.letters == nil {
		b.letters = new([batchObjects + 1]letter)
	}
	b.add(at.Ref(), classOf(layout.Size(h.length)), h.length)
}

// post empties a batch.
func (c *cache) post(b *batch) {
	if b.n == 0 {
		return
	}
	in := &(*c.directory.Load())[b.to-1].inbox
	in.Lock()
	fits := in.bytes < maxInbox
	if fits {
		in.letters = append(in.letters, b.letters[:b.n]...)
		in.bytes += layout.Size(b.bytes) + layout.Size(b.n)*layout.ArrayHeader
		in.waiting.Store(true)
	}
	in.Unlock()
	if !fits {
		c.pool.lock()
		for _, l := range b.letters[:b.n] {
			c.pool.destroy(l.object.Addr())
		}
		c.pool.unlock()
	}
	b.n, b.bytes = 0, 0
}

func (c *cache) postAll() {
	for i := range c.outbox {
		c.post(&c.outbox[i])
	}
}

// receive lists the objects in the inbox.
func (c *cache) receive() {
	in := &c.inbox
	if !in.waiting.Load() {
		return
	}
	in.Lock()
	letters := in.letters
	in.letters, in.bytes = c.spare[:0], 0
	in.waiting.Store(false)
	in.Unlock()
	for _, l := range letters {
		k := class(l.class)
		c.push(headerAt(c.mem, l.object.Addr()), l.object, k, k.size())
	}
	c.spare = letters
}

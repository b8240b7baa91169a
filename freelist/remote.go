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
	// maxInbox bounds what waits for an owner that has stopped allocating, and
	// maxParkedInbox what waits for one whose Local has gone.
	maxInbox       = 16 << 20
	maxParkedInbox = batchBytes
	// cacheLine is the distance that keeps two writers apart on any processor.
	cacheLine = 128
)

// mail carries claimed objects back to the cache that owns them. If each cache
// kept what it freed, the objects of different processors would come to share
// cache lines, and a producer would never get its memory back.
//
//  1. The cache that frees an object adds it to a batch for its owner.
//  2. A full batch is posted to the owner's inbox, or to the pool if that is full or gone.
//  3. The owner lists what is in its inbox whenever one of its lists runs out.
//
// A batch is an array and not a linked list, so that the owner's cache misses overlap.
type mail struct {
	directory *directory      // nil in a Heap
	outbox    [outboxes]batch // by owner, modulo the length
	spare     []letter        // the inbox's next array

	_     [cacheLine]byte
	inbox inbox
	_     [cacheLine]byte
}

// inbox is the letters that wait for one owner.
type inbox struct {
	sync.Mutex
	letters []letter
	bytes   layout.Size
	limit   layout.Size // a batch is accepted while bytes is below this
	waiting atomic.Bool // there are letters
}

func (in *inbox) setLimit(limit layout.Size) {
	in.Lock()
	defer in.Unlock()
	in.limit = limit
}

// accept copies a batch's letters, unless the inbox is full.
func (in *inbox) accept(b *batch) bool {
	in.Lock()
	defer in.Unlock()
	if in.bytes >= in.limit {
		return false
	}
	in.letters = append(in.letters, b.letters[:b.n]...)
	in.bytes += layout.Size(b.bytes) + layout.Size(b.n)*layout.ArrayHeader
	in.waiting.Store(true)
	return true
}

// directory finds an owner's inbox. Anyone may read it, and the holder of the world
// lock may change it. A reader may find an inbox that has just gone, whose limit is zero.
type directory struct {
	table atomic.Pointer[[]atomic.Pointer[inbox]] // by owner
}

// find returns the inbox of an owner that has been set, or nil if no cache has that number now.
func (d *directory) find(id owner) *inbox { return (*d.table.Load())[id].Load() }

func (d *directory) set(id owner, in *inbox) {
	var table []atomic.Pointer[inbox]
	if current := d.table.Load(); current != nil {
		table = *current
	}
	if int(id) >= len(table) {
		longer := make([]atomic.Pointer[inbox], 2*int(id))
		for i := range table {
			longer[i].Store(table[i].Load())
		}
		d.table.Store(&longer)
	}
	(*d.table.Load())[id].Store(in)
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
	if in := c.directory.find(b.to); in == nil || !in.accept(b) {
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

// dropInboxArrays lets go of the inbox's arrays, which are as long as the most letters
// that ever waited, unless letters wait in one.
func (c *cache) dropInboxArrays() {
	c.spare = nil
	c.inbox.Lock()
	defer c.inbox.Unlock()
	if len(c.inbox.letters) == 0 {
		c.inbox.letters = nil
	}
}

// dropArrays lets go of all that the mail keeps on Go's heap. Every batch must be empty.
func (c *cache) dropArrays() {
	c.outbox = [outboxes]batch{}
	c.dropInboxArrays()
}

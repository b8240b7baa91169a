package store

import "github.com/heapkit/heapkit/layout"

// queueID names one of a shard's queues.
type queueID uint8

const (
	window queueID = iota
	probation
	protected
	// pinned has the pieces of a value that is still being set. Nothing is evicted from it.
	pinned
	// The rest are in use only while a saved cache is restored: see restore.go.
	firstRank
	queueCount = hasExpiry
)

// queue lists entries in the order in which they joined it, by the links in their blocks.
type queue struct {
	oldest, newest layout.Ref
	size           layout.Size // the sum of the entries' extents
}

func (q *queue) isEmpty() bool { return q.oldest == layout.Nil }

// queues holds each of a shard's entries in one queue.
type queues struct {
	mem    layout.Memory
	queued layout.Size // the sum of all the queues' sizes
	queue  [queueCount]queue
}

func (qs *queues) entry(r layout.Ref) entry { return entryAt(qs.mem, r) }

// push makes an entry the newest of a queue.
func (qs *queues) push(to queueID, r layout.Ref) {
	q, e := &qs.queue[to], qs.entry(r)
	e.setQueue(to)
	*linksAt(qs.mem, r) = links{older: q.newest}
	qs.introduce(r)
	q.size += e.extent()
	qs.queued += e.extent()
}

// introduce makes an entry's neighbours, or else its queue, lead to it.
func (qs *queues) introduce(r layout.Ref) {
	q, own := &qs.queue[qs.entry(r).queue()], *linksAt(qs.mem, r)
	*qs.after(q, own.older), *qs.before(q, own.newer) = r, r
}

func (qs *queues) unlink(r layout.Ref) {
	e := qs.entry(r)
	q, own := &qs.queue[e.queue()], *linksAt(qs.mem, r)
	*qs.after(q, own.older), *qs.before(q, own.newer) = own.newer, own.older
	q.size -= e.extent()
	qs.queued -= e.extent()
}

func (qs *queues) requeue(to queueID, r layout.Ref) {
	qs.unlink(r)
	qs.push(to, r)
}

// after returns the link to what follows r. The oldest entry follows nil.
func (qs *queues) after(q *queue, r layout.Ref) *layout.Ref {
	if r == layout.Nil {
		return &q.oldest
	}
	return &linksAt(qs.mem, r).newer
}

// before returns the link to what precedes r. The newest entry precedes nil.
func (qs *queues) before(q *queue, r layout.Ref) *layout.Ref {
	if r == layout.Nil {
		return &q.newest
	}
	return &linksAt(qs.mem, r).older
}

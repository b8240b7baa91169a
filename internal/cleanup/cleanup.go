// Package cleanup lets a container ask for work that is safe only while the world is
// stopped, such as moving entries that a mutator may hold a pointer to.
//
// M is gc.Mutator, which embeds a Queue. So package container reaches it, and it is no
// part of the API.
package cleanup

import "github.com/heapkit/heapkit/layout"

// Step does a bounded part of the work on an object, from where the last step got to. It
// may allocate only what reserve has granted, and must return if that is refused.
type Step[M any] func(m *M, object layout.Ref, at *Progress, reserve func(layout.Size) bool) (done bool)

// Progress is a Step's own record. It starts at zero.
type Progress uint64

// Queue holds one mutator's requests since the last pause. No object moves or is freed
// between two pauses if it was reachable between them, so they need no roots.
type Queue[M any] struct {
	steps map[layout.Ref]Step[M]
}

type holder[M any] interface{ queue() *Queue[M] }

func (q *Queue[M]) queue() *Queue[M] { return q }

// Requested reports whether m has made a request for object since the last pause.
func Requested[M any](m holder[M], object layout.Ref) bool { return m.queue().steps[object] != nil }

// Request asks that the coming pauses call step until it is done.
func Request[M any](m holder[M], object layout.Ref, step Step[M]) {
	q := m.queue()
	if q.steps == nil {
		q.steps = map[layout.Ref]Step[M]{}
	}
	q.steps[object] = step
}

// Take empties q, and returns what it held. As a method it would be promoted into the API.
func Take[M any](q *Queue[M]) (steps map[layout.Ref]Step[M]) {
	steps, q.steps = q.steps, nil
	return steps
}

package samples

import (
	"iter"
	"math/rand/v2"
)

// Turns yields the number of each round, from 0, with the index of each contender. Every round has
// a new order, since a run may be disturbed by the one before it, and in a fixed order the same
// contender would always pay for that.
func Turns(rounds, contenders int) iter.Seq2[int, int] {
	return func(yield func(round, contender int) bool) {
		order := rand.New(rand.NewPCG(1, 1))
		for round := range rounds {
			for _, contender := range order.Perm(contenders) {
				if !yield(round, contender) {
					return
				}
			}
		}
	}
}

// Package offline has the references of a snapshot, which no collector moves.
package offline

import "github.com/heapkit/heapkit/layout"

func Spread(objects []layout.Ref, work chan<- layout.Ref) {
	for _, r := range objects {
		work <- r
	}
}

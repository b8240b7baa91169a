// Package literal has syntax that is newer than the module's version of Go.
package literal

import "github.com/heapkit/heapkit/gc"

type (
	Meta struct{ Name string }
	User struct{ Meta }
)

var Heap *gc.Heap

// Package debugenv reads HEAPKIT_DEBUG, which turns on debug mode. Each call
// reads it anew, so a heap follows the value that it has when the heap is made.
package debugenv

import (
	"os"
	"strconv"
)

func value() string { return os.Getenv("HEAPKIT_DEBUG") }

// Collected reports whether the environment turns on debug mode for a collected
// heap. Any value that [strconv.ParseBool] takes for true does.
func Collected() bool {
	on, _ := strconv.ParseBool(value())
	return on
}

// Manual reports whether the environment turns on debug mode for a hand-managed
// allocator. Only the value 1 does.
func Manual() bool { return value() == "1" }

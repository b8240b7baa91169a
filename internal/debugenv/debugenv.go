// Package debugenv reads HEAPKIT_DEBUG, which turns on debug mode. Each call
// reads it anew, so a heap follows the value that it has when the heap is made.
package debugenv

import (
	"os"
	"strconv"
)

// On reports whether the environment turns on debug mode, for every kind of
// heap. Any value that [strconv.ParseBool] takes for true does.
func On() bool {
	on, _ := strconv.ParseBool(os.Getenv("HEAPKIT_DEBUG"))
	return on
}

// Collected is On, under the name that package gc calls.
func Collected() bool { return On() }

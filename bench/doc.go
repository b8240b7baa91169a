// Package bench is the root of a module that measures heapkit beside its peers.
// It is a module of its own so that users of the library do not inherit the
// peers' dependencies.
package bench

// Package bench is the root of a module that measures heapkit beside its peers.
// It is a module of its own so that users of the library do not inherit the
// peers' dependencies.
//
// The module's path ends in cmd/bench, although its folder is bench. Go decides
// by import path who may use an internal package, and the malloc benchmark reads
// its traces with cmd/internal/trace.
package bench

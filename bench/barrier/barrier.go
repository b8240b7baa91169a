// Package barrier measures the card-marking store in assembly beside the inlined Go
// that heapkit uses.
package barrier

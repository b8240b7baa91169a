//go:build (amd64 || arm64) && !purego

package asm

// Goroutine identifies the calling goroutine, by the address of the runtime's
// record of it.
func Goroutine() GoroutineID

//go:build !(amd64 || arm64) || purego

package asm

// Goroutine identifies the calling goroutine.
func Goroutine() GoroutineID { return goroutineGo() }

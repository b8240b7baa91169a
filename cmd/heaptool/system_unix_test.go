//go:build !windows

package main

const (
	// Parts of the system's error messages.
	notFound          = "no such file"
	readingADirectory = "is a directory"

	// escapingName is a file's name that would drive a terminal.
	escapingName = "\x1b[31m"
)

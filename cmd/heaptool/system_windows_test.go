package main

import "golang.org/x/sys/windows"

// Parts of the system's error messages. Wine's words differ from those of Windows.
var (
	notFound          = commonEnding(windows.ERROR_FILE_NOT_FOUND.Error(), windows.ERROR_PATH_NOT_FOUND.Error())
	readingADirectory = "read "
)

// escapingName is a file's name that would drive a terminal. A name cannot hold ESC here.
const escapingName = "\u009b31m"

func commonEnding(a, b string) string {
	n := 0
	for n < min(len(a), len(b)) && a[len(a)-1-n] == b[len(b)-1-n] {
		n++
	}
	return a[len(a)-n:]
}

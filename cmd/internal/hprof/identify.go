package hprof

import (
	"bytes"
	"io"
)

// head returns up to n bytes from the start of r, expanded if it is gzipped.
func head(r io.ReaderAt, n int) []byte {
	const window = 1 << 20 // far more than a gzip header and the start of a block
	data, _ := newInput(r, window, n).peek(n)
	return data
}

// Sniff reports whether r begins like an HPROF dump, plain or gzipped.
func Sniff(r io.ReaderAt) bool {
	return string(head(r, len(magic))) == magic
}

// otherFormats are the files that are mistaken for a dump, or that one comes in.
var otherFormats = []struct {
	offset        int
	magic, advice string
}{
	{0, "\x00\x12portable heap dump", "an OpenJ9 portable heap dump (PHD), which has no fields or roots: open it in Eclipse MAT with IBM's DTFJ plug-in"},
	{0, "// Version: ", "an OpenJ9 classic heap dump, which has no fields or roots"},
	{0, "PK\x03\x04", "a zip archive: extract the dump with unzip"},
	{257, "ustar", "a tar archive: extract the dump with tar -xf"},
	{0, "BZh", "compressed with bzip2: expand it with bunzip2"},
	{0, "\xfd7zXZ\x00", "compressed with xz: expand it with unxz"},
	{0, "\x28\xb5\x2f\xfd", "compressed with zstd: expand it with unzstd"},
	{0, "\x04\x22\x4d\x18", "compressed with lz4: expand it with unlz4"},
	{0, "7z\xbc\xaf\x27\x1c", "a 7z archive: extract the dump with 7z x"},
	{0, "\x1f\x8b", "gzipped twice: expand it once with gunzip"},
	{0, "FLR\x00", "a Flight Recorder recording, which holds no heap: take a dump with jcmd PID GC.heap_dump"},
	{0, "\x7fELF", "an ELF file: if it is a Go program's core, use heaptool capture CORE --exe FILE; if a JVM's, make a dump of it with jhsdb jmap --binaryheap"},
	{0, "go1.7 heap dump\n", "from Go's debug.WriteHeapDump, which lacks types and some roots: use heaptool capture PID on the running program"},
}

// Identify says what a file that is no dump is, and what to do about it, in words
// that follow "it is". It returns "" for a format that it does not know.
func Identify(r io.ReaderAt) string {
	const tarHeader = 512
	data := head(r, tarHeader)
	for _, f := range otherFormats {
		if bytes.HasPrefix(data[min(f.offset, len(data)):], []byte(f.magic)) {
			return f.advice
		}
	}
	return ""
}

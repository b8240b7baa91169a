package main

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// A key is what a request asks for.
type key uint32

const keySize = 4

func (k key) bytes() (b [keySize]byte) {
	binary.BigEndian.PutUint32(b[:], uint32(k))
	return b
}

func keyAt(data []byte) key { return key(binary.BigEndian.Uint32(data)) }

// A trace is a run of at least one request.
type trace struct {
	name     string
	requests []key
	distinct int
}

func newTrace(name string, requests []key) trace {
	seen := map[key]bool{}
	for _, k := range requests {
		seen[k] = true
	}
	return trace{name, requests, len(seen)}
}

// gzipMagic includes the method's byte, so that only one first key in 2^24 is mistaken for it.
var gzipMagic = []byte{0x1f, 0x8b, 8}

// readTrace reads a file of keys, which may be in gzip.
func readTrace(path string) (trace, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return trace{}, err
	}
	if bytes.HasPrefix(data, gzipMagic) {
		data, err = gunzip(data)
	}
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return trace{}, fmt.Errorf("%s is truncated: its gzip stream ends early", path)
	case err != nil:
		return trace{}, fmt.Errorf("%s is damaged: %w", path, err)
	case len(data) == 0:
		return trace{}, fmt.Errorf("%s is empty: it has no requests", path)
	case len(data)%keySize != 0:
		return trace{}, fmt.Errorf("%s is truncated, or is not a trace: its last key has %d of %d bytes", path, len(data)%keySize, keySize)
	}
	requests := make([]key, len(data)/keySize)
	for i := range requests {
		requests[i] = keyAt(data[i*keySize:])
	}
	return newTrace(strings.TrimSuffix(strings.TrimSuffix(filepath.Base(path), ".gz"), ".trace"), requests), nil
}

func gunzip(data []byte) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

// encode returns the contents of a plain file of the trace.
func (t trace) encode() []byte {
	data := make([]byte, 0, keySize*len(t.requests))
	for _, k := range t.requests {
		data = binary.BigEndian.AppendUint32(data, uint32(k))
	}
	return data
}

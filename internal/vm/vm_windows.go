//go:build amd64 || arm64

package vm

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/heapkit/heapkit/layout"
)

const systemCharges = true

// pieceSize is how much is cleared or read at a time.
const pieceSize = 256 << 10

func address(b []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(b))) }

func reserve(length uintptr) (unsafe.Pointer, error) {
	start, err := windows.VirtualAlloc(0, length, windows.MEM_RESERVE, windows.PAGE_NOACCESS)
	// The address is outside Go's heap, so it is as good as a pointer.
	return *(*unsafe.Pointer)(unsafe.Pointer(&start)), err
}

func unreserve(whole unsafe.Pointer, _ uintptr) error {
	return windows.VirtualFree(uintptr(whole), 0, windows.MEM_RELEASE)
}

func commit(pages []byte) error {
	_, err := windows.VirtualAlloc(address(pages), uintptr(len(pages)), windows.MEM_COMMIT, windows.PAGE_READWRITE)
	return err
}

func decommit(pages []byte) error {
	return windows.VirtualFree(address(pages), uintptr(len(pages)), windows.MEM_DECOMMIT)
}

// eachCommitted visits the committed runs of some pages, and reports whether it found all.
func eachCommitted(pages []byte, visit func(run []byte)) bool {
	for len(pages) > 0 {
		var info windows.MemoryBasicInformation
		if windows.VirtualQuery(address(pages), &info, unsafe.Sizeof(info)) != nil {
			return false
		}
		n := min(int(info.RegionSize), len(pages))
		if info.State == windows.MEM_COMMIT {
			visit(pages[:n])
		}
		pages = pages[n:]
	}
	return true
}

// evict takes pages out of the working set. For pages that are not locked, the call does that
// and reports an error.
func evict(pages []byte) { _ = windows.VirtualUnlock(address(pages), uintptr(len(pages))) }

// discard lets the system drop the pages without writing them out. Their contents are then
// undefined.
func (m *Mapping) discard(pages layout.Span) {
	eachCommitted(m.Bytes(pages), func(run []byte) {
		if _, err := windows.VirtualAlloc(address(run), uintptr(len(run)), windows.MEM_RESET, windows.PAGE_READWRITE); err == nil {
			evict(run)
		}
	})
}

func (m *Mapping) discardZeros(pages layout.Span) { eachCommitted(m.Bytes(pages), evict) }

// wipe goes a piece at a time, so that it never has more than that much memory in use. To
// decommit the pages and commit them again would zero them too, but the second step can be
// refused, and another goroutine that read them between the two would fault.
func (m *Mapping) wipe(pages layout.Span) bool {
	return eachCommitted(m.Bytes(pages), func(run []byte) {
		for piece := range slices.Chunk(run, pieceSize) {
			clear(piece)
			evict(piece)
		}
	})
}

// MapFile commits every page that s touches and reads f into them, so that s.Start shows
// the byte at offset. The pages must not hold anything else.
//
// It does not map f, because Windows refuses to replace or shorten a file that is mapped.
func (m *Mapping) MapFile(s layout.Span, f *os.File, offset int64) error {
	if s.End <= s.Start {
		return nil
	}
	pages := m.outward(s)
	if err := commit(m.Bytes(pages)); err != nil {
		return fmt.Errorf("cannot commit memory for %s: %w", f.Name(), err)
	}
	offset -= int64(s.Start - pages.Start)
	buffer, zeros := make([]byte, pieceSize), make([]byte, pieceSize)
	for piece := range slices.Chunk(m.Bytes(pages), pieceSize) {
		n, err := f.ReadAt(buffer[:len(piece)], offset)
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return fmt.Errorf("cannot read %s: %w", f.Name(), err)
		}
		if !bytes.Equal(buffer[:n], zeros[:n]) { // a hole in the file takes no memory
			copy(piece, buffer)
		}
		offset += int64(n)
	}
	return nil
}

// resident counts the pages that are in the working set.
func resident(pages []byte) (size layout.Size) {
	// It is PSAPI_WORKING_SET_EX_INFORMATION, whose address is no pointer for Go's collector.
	type state struct{ address, attributes uintptr }
	const valid = 1
	var states [1 << 10]state
	page := os.Getpagesize()
	eachCommitted(pages, func(run []byte) {
		for piece := range slices.Chunk(run, len(states)*page) {
			some := states[:len(piece)/page]
			for i := range some {
				some[i] = state{address: address(piece[i*page:])}
			}
			if queryWorkingSet.Find() != nil {
				return
			}
			// A call that fails leaves no page valid.
			_, _, _ = queryWorkingSet.Call(uintptr(windows.CurrentProcess()), uintptr(unsafe.Pointer(&some[0])), uintptr(len(some))*unsafe.Sizeof(state{}))
			for _, s := range some {
				size += layout.Size(s.attributes&valid) * layout.Size(page)
			}
		}
	})
	return size
}

// windows.QueryWorkingSetEx takes its buffer as a uintptr, which would not keep that in place.
var queryWorkingSet = windows.NewLazySystemDLL("kernel32.dll").NewProc("K32QueryWorkingSetEx")

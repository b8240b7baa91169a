// Package heapfile reads and writes the snapshot format, which
// docs/file-format.md specifies. Package snapshot is its public face; a
// collector uses it directly, to place an image in a mapping of its own.
//
// A file is a header, then each frame of the address range that a space touches,
// then sections of metadata. The header, each frame and the metadata have a
// checksum each, so that the metadata can be trusted without reading the image.
package heapfile

import (
	"errors"
	"fmt"
	"hash/crc32"
	"iter"
	"sort"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// The reasons for which a file is refused.
var (
	ErrNotSnapshot = errors.New("not a heap snapshot")
	ErrTruncated   = errors.New("snapshot is cut off")
	ErrDamaged     = errors.New("snapshot is damaged")
	ErrNewer       = errors.New("snapshot needs a newer release of heapkit")
	ErrTooLarge    = errors.New("snapshot exceeds a limit")
)

// FrameSize is the unit of the image, and a multiple of every page size.
const FrameSize = 64 << 10

// The header fills the file's first frame.
const (
	magic   = "\x89HEAP\r\n\x1a"
	version = 3

	versionOffset  = 8  // uint32
	checksumOffset = 12 // uint32, of the header with this field zero
	sizeOffset     = 16 // uint64, of the file
	metadataOffset = 24 // uint64, where the sections start
)

// The tags of the sections.
const (
	tagHeap      = "HEAP"
	tagKlasses   = "KLAS"
	tagGoTypes   = "TYPE"
	tagForms     = "FORM"
	tagSpaces    = "SPAC"
	tagRoots     = "ROOT"
	tagCards     = "CARD"
	tagLandmarks = "LAND"
	tagChecksums = "SUMS"
)

const (
	sectionHeader   = 16 // tag, flags and length
	sectionRequired = 1  // the flag that forbids a reader to skip the section
	heapManual      = 1  // a flag in the HEAP section
	checksumSize    = 4
)

// Limits, which bound the time and memory that a small file can demand.
const (
	maxMetadata = 1 << 30
	maxSections = 1 << 10
	maxSpaces   = 1 << 16
	maxRoots    = 1 << 26
	maxCards    = 1 << 26
	maxFields   = 1 << 25 // the sum of the klasses' weights
)

// weight is the work of defining a klass: its own and inherited fields, and
// one for each level of its hierarchy.
func weight(k *layout.Klass) (n int) {
	for ; k != nil; k = k.Super {
		n += 1 + len(k.Fields)
	}
	return n
}

func tooLarge(what string, limit int) error {
	return fmt.Errorf("%w: more than %d %s", ErrTooLarge, limit, what)
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrDamaged, fmt.Errorf(format, args...))
}

// checksum returns the CRC-32C of the concatenated parts.
func checksum(parts ...[]byte) (sum uint32) {
	table := crc32.MakeTable(crc32.Castagnoli)
	for _, p := range parts {
		sum = crc32.Update(sum, table, p)
	}
	return sum
}

func headerChecksum(header []byte) uint32 {
	return checksum(header[:checksumOffset], make([]byte, checksumSize), header[checksumOffset+checksumSize:])
}

// checkSpaces makes sure that the spaces are in order and addressable.
func checkSpaces(spaces []walker.Space) error {
	end := layout.Addr(layout.Guard)
	for _, s := range spaces {
		if s.Start < end || s.End < s.Start || s.End > layout.MaxHeap ||
			(s.Start|s.End)%layout.Alignment != 0 || s.Capacity < s.Size() {
			return fmt.Errorf("space %.200q %v is misaligned, out of order, outside the heap or past its capacity", s.Name, s.Span)
		}
		end = s.End
	}
	return nil
}

func frameOf(a layout.Addr) layout.Addr { return a &^ (FrameSize - 1) }

// frames lists the address of each frame of the image, in the file's order.
type frames []layout.Addr

func framesOf(spaces []walker.Space) (all frames) {
	for _, s := range spaces {
		for a := frameOf(s.Start); a < s.End && s.Size() > 0; a += FrameSize {
			if len(all) == 0 || all[len(all)-1] != a {
				all = append(all, a)
			}
		}
	}
	return all
}

// frameOffset returns where frame i lies in the file.
func frameOffset(i int) int64 { return int64(1+i) * FrameSize }

// offset returns where the byte at a, which is in a space, lies in the file.
func (f frames) offset(a layout.Addr) int64 {
	return frameOffset(sort.Search(len(f), func(i int) bool { return f[i] >= frameOf(a) })) + int64(a%FrameSize)
}

// boundaries yields the multiples of FrameSize that lie in s.
func boundaries(s layout.Span) iter.Seq[layout.Addr] {
	return func(yield func(layout.Addr) bool) {
		for a := frameOf(s.Start + FrameSize - 1); a < s.End; a += FrameSize {
			if !yield(a) {
				return
			}
		}
	}
}

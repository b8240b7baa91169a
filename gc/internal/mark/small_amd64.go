//go:build !purego

package mark

import (
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// The assembler sees only this package's constants.
//
//nolint:unused // by Go code
const (
	shapeSize       = unsafe.Sizeof(oop.Shape{})
	shapeBase       = unsafe.Offsetof(oop.Shape{}.Base)
	shapeElement    = unsafe.Offsetof(oop.Shape{}.Element)
	shapeFirst      = unsafe.Offsetof(oop.Shape{}.First)
	shapeCount      = unsafe.Offsetof(oop.Shape{}.Count)
	shapePerElement = unsafe.Offsetof(oop.Shape{}.PerElement)
	shapeScanner    = unsafe.Offsetof(oop.Shape{}.Scanner)
	interpreted     = oop.Interpreted
	maxRun          = oop.MaxRun
	cardWords       = space.CardSize / layout.Alignment
)

//go:noescape
func blackenBMI2(s *smallScan, tasks []uint64)

//go:build race

package core

import (
	"runtime"
	"unsafe"
)

// RaceEnabled says that the program is built with -race.
const RaceEnabled = true

// RaceRead tells the race detector of a read.
func RaceRead(shadow *uint64) { runtime.RaceRead(unsafe.Pointer(shadow)) }

// RaceWrite tells it of a write.
func RaceWrite(shadow *uint64) { runtime.RaceWrite(unsafe.Pointer(shadow)) }

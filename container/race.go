//go:build race

package container

import (
	"runtime"
	"unsafe"
)

const raceEnabled = true

func raceRead(shadow *uint64)  { runtime.RaceRead(unsafe.Pointer(shadow)) }
func raceWrite(shadow *uint64) { runtime.RaceWrite(unsafe.Pointer(shadow)) }

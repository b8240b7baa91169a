//go:build race

package container

import (
	"runtime"
	"unsafe"
)

const raceEnabled = true

func raceRead(shadow *byte)  { runtime.RaceRead(unsafe.Pointer(shadow)) }
func raceWrite(shadow *byte) { runtime.RaceWrite(unsafe.Pointer(shadow)) }

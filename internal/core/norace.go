//go:build !race

package core

// RaceEnabled says that the program is built with -race.
const RaceEnabled = false

// RaceRead tells the race detector of a read.
func RaceRead(*uint64) {}

// RaceWrite tells it of a write.
func RaceWrite(*uint64) {}

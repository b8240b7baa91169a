//go:build !race

package container

const raceEnabled = false

func raceRead(*uint64)  {}
func raceWrite(*uint64) {}

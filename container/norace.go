//go:build !race

package container

const raceEnabled = false

func raceRead(*byte)  {}
func raceWrite(*byte) {}

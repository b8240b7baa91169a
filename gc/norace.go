//go:build !race

package gc

func raceRelease() {}
func raceAcquire() {}

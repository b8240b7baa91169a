package alloc

// These take a stand-in for the operating system.
var (
	NewBumpOn = newBump
	ReserveOn = reserve
)

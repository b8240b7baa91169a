package barrier

// store writes r to slot, and dirties the card of that offset from base.
//
//go:noescape
func store(slot *uint32, r uint32, base *uint32, cards *byte)

package store

// ghost is what is remembered of a key that has gone, so that its popularity outlasts its entry.
//
//	| fingerprint 12 | justRefused 1 | uses 3 |
type ghost uint16

const (
	// justRefused marks a key that a slightly larger window would still hold.
	justRefused      ghost = 1 << 3
	fingerprintShift       = 4
)

func (g ghost) uses() Uses { return Uses(g) & MaxUses }

// fingerprint returns a ghost with no uses, which is never zero.
func (h hash) fingerprint() ghost {
	return max(ghost(h>>shardBits)<<fingerprintShift, 1<<fingerprintShift)
}

// ghostGroup has the latest ghosts of the keys that share it, the newest first.
type ghostGroup [8]ghost

type ghosts []ghostGroup

func (gs ghosts) group(h hash) *ghostGroup { return &gs[h.tag().scale(len(gs))] }

// remember adds a key's ghost, in place of the oldest of its group.
func (gs ghosts) remember(h hash, uses Uses, mark ghost) {
	group := gs.group(h)
	copy(group[1:], group[:])
	group[0] = h.fingerprint() | mark | ghost(uses)
}

// find returns a key's ghost and its place in its group, or zero. Once in 500 times, a key that has
// none gets another's. So it does no harm that a reader may look while the group is being changed.
func (gs ghosts) find(h hash) (_ ghost, index int) {
	for i, g := range gs.group(h) {
		if g>>fingerprintShift == h.fingerprint()>>fingerprintShift {
			return g, i
		}
	}
	return 0, 0
}

// recall removes a key's ghost.
func (gs ghosts) recall(h hash) (_ ghost, found bool) {
	g, i := gs.find(h)
	if group := gs.group(h); g != 0 {
		copy(group[i:], group[i+1:])
		group[len(group)-1] = 0
	}
	return g, g != 0
}

func (gs ghosts) forgetRefusals() {
	for i := range gs {
		for j := range gs[i] {
			gs[i][j] &^= justRefused
		}
	}
}

func (gs ghosts) halveUses() {
	for i := range gs {
		for j, g := range gs[i] {
			gs[i][j] = g&^ghost(MaxUses) | ghost(g.uses()/2)
		}
	}
}

package freelist

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/internal/fit"
)

// Policy is the rule that chooses a hole, a run of free memory, for a request.
type Policy uint8

const (
	// Segregated sorts free memory by size class. It is the fastest policy, and
	// the default. This package keeps freed blocks of up to 64 KiB on a list for
	// each class, and places the rest as FirstFit does. A collector takes a hole
	// from the smallest class that has one.
	Segregated = Policy(fit.Segregated)
	// FirstFit takes the hole with the lowest address that fits.
	FirstFit = Policy(fit.FirstFit)
	// NextFit is FirstFit starting from the address of the last hole that it
	// took, and wrapping round.
	NextFit = Policy(fit.NextFit)
	// BestFit takes a smallest hole that fits.
	BestFit = Policy(fit.BestFit)
)

var policyNames = [...]string{Segregated: "segregated", FirstFit: "first", NextFit: "next", BestFit: "best"}

// String returns "segregated", "first", "next" or "best".
func (p Policy) String() string {
	if int(p) >= len(policyNames) {
		return fmt.Sprintf("policy(%d)", uint8(p))
	}
	return policyNames[p]
}

// MarshalText returns the policy's name.
func (p Policy) MarshalText() ([]byte, error) {
	if int(p) >= len(policyNames) {
		return nil, fmt.Errorf("unknown %v", p)
	}
	return []byte(p.String()), nil
}

// UnmarshalText sets p to the policy with the given name.
func (p *Policy) UnmarshalText(name []byte) error {
	i := slices.Index(policyNames[:], string(name))
	if i < 0 {
		return fmt.Errorf("unknown policy %q: choose from %s", name, strings.Join(policyNames[:], ", "))
	}
	*p = Policy(i)
	return nil
}

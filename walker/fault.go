package walker

import (
	"errors"
	"fmt"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// ErrCorrupt is wrapped by every [Fault] and [VerifyError].
var ErrCorrupt = errors.New("corrupt heap")

// Fault is one broken invariant.
type Fault struct {
	// Addr is that of the space, header or slot at fault, or a root's target.
	Addr    layout.Addr
	Problem string
}

func faultf(a layout.Addr, format string, args ...any) *Fault {
	return &Fault{a, fmt.Sprintf(format, args...)}
}

// Error gives the address and the problem.
func (f Fault) Error() string { return f.Addr.String() + ": " + f.Problem }

// Unwrap returns [ErrCorrupt].
func (f Fault) Unwrap() error { return ErrCorrupt }

// maxFaults bounds the memory that the error of a ruined heap takes.
const maxFaults = 1000

// VerifyError lists a heap's faults.
type VerifyError struct {
	Faults []Fault
	// Truncated says that the list stops after the first thousand. [Faults]
	// yields them all.
	Truncated bool
}

// Error lists the faults, one a line.
func (e *VerifyError) Error() string {
	var b strings.Builder
	b.WriteString(ErrCorrupt.Error() + ":")
	for _, f := range e.Faults {
		b.WriteString("\n  " + f.Error())
	}
	if e.Truncated {
		b.WriteString("\n  and more")
	}
	return b.String()
}

// Unwrap returns the faults.
func (e *VerifyError) Unwrap() []error {
	errs := make([]error, len(e.Faults))
	for i, f := range e.Faults {
		errs[i] = f
	}
	return errs
}

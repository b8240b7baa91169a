package evolve

import (
	"cmp"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/internal/shape"
)

// Loss is a place whose stored values would not arrive.
type Loss struct {
	Path shape.Path
	// Reason goes on from the path, as a sentence, and gives the remedies.
	Reason string
}

// Losses is the error that lists them.
type Losses []Loss

// With returns the list with those of more that it lacks.
func (l Losses) With(more ...Loss) Losses {
	for _, loss := range more {
		if !slices.Contains(l, loss) {
			l = append(l, loss)
		}
	}
	return l
}

func (l Losses) Error() string {
	var text strings.Builder
	text.WriteString("stored values would be lost, so nothing was converted. Options.Changes takes the remedies from package gc:")
	for _, loss := range l {
		text.WriteString("\n\t" + cmp.Or(string(loss.Path), "the value") + " " + loss.Reason + ".")
	}
	return text.String()
}

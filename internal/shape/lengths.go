package shape

// A klass with no form lists an array of arrays as one run of values. The lengths survive
// only where the klass's name spells the array's type out, as "[2][3]int32[]" does.

import (
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/internal/stored"
)

// readLengths gives the runs in s, the shape of a klass with no form, the lengths in that klass's name.
func (s *Shape) readLengths(klass string) {
	key, value, isOfMap := stored.KeyAndValue(klass)
	if !isOfMap {
		s.setLengths(klass)
		return
	}
	for _, p := range s.Parts {
		switch p.Name {
		case stored.KeyField:
			p.setLengths(key)
		case stored.ValueField:
			p.setLengths(value)
		}
	}
}

// setLengths records the lengths that begin a type's name, if s is a run that they divide.
func (s *Shape) setLengths(typeName string) {
	var lengths []int
	for rest := s.Run; rest > 0 && strings.HasPrefix(typeName, "["); {
		var digits string
		digits, typeName, _ = strings.Cut(typeName[1:], "]")
		length, err := strconv.Atoi(digits)
		if err != nil || length <= 0 || rest%length != 0 {
			return
		}
		lengths, rest = append(lengths, length), rest/length
	}
	s.outer = lengths
}

func product(lengths []int) int {
	total := 1
	for _, length := range lengths {
		total *= length
	}
	return total
}

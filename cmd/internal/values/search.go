package values

import (
	"bytes"
	"strings"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Match is a string that a search has found.
type Match struct {
	Text []byte
	// Path leads to the string, or to the value whose key it is in.
	Path  string
	IsKey bool
}

// Search returns the strings and keys that contain a text and that a root leads to, by the object
// that holds their bytes. It passes over what is damaged.
func (h *Heap) Search(wanted string) map[layout.Ref][]Match {
	s := search{tour: tour{heap: h}, wanted: []byte(wanted), matches: map[layout.Ref][]Match{}}
	for _, named := range []bool{true, false} { // a name makes the better path
		for _, root := range h.heap.Roots {
			if root.Ref == layout.Nil || named != (root.Kind == walker.RootNamed) {
				continue
			}
			for v := range s.from(referenceTo(root.Ref)) {
				if s.start = v.object.Addr().String(); named && v.object == root.Ref {
					s.start = root.Name
				}
				s.value(v)
			}
		}
	}
	return s.matches
}

type search struct {
	tour
	wanted  []byte
	matches map[layout.Ref][]Match

	start string
	steps []step
}

// step is written out only for a match.
type step struct {
	of    kind
	key   Value
	index int
}

func (s *search) value(v Value) {
	if v.kind == reference {
		s.enter(v.object, s.value)
	}
	if s.check(v, false); !v.hasMembers() || v.numbers {
		return
	}
	depth, i := len(s.steps), 0
	for key, value := range s.members(v) {
		s.steps = append(s.steps[:depth], step{v.kind, key, i})
		if v.kind != record {
			s.key(key)
		}
		s.value(value)
		i++
	}
	s.steps = s.steps[:depth]
}

func (s *search) key(key Value) {
	if s.check(key, true); key.hasMembers() {
		for _, part := range key.members {
			s.key(part)
		}
	}
}

func (s *search) check(v Value, isKey bool) {
	if v.kind != text && v.kind != blob || v.object == layout.Nil || !bytes.Contains(v.bytes, s.wanted) {
		return
	}
	var path strings.Builder
	path.WriteString(s.start)
	for _, step := range s.steps {
		path.WriteString(stepTo(step.of, step.key, step.index))
	}
	s.matches[v.object] = append(s.matches[v.object], Match{v.bytes, path.String(), isKey})
}

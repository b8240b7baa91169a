package values

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// A path is a named root or an object's address, and then steps: .Field, [3], ["key"] or [{3, "key"}].

// Find returns the value at a path. Where the path is wrong, the error lists what would be right.
func (h *Heap) Find(path string) (Value, error) {
	v, rest, err := h.start(path)
	for err == nil && rest != "" {
		here, step := path[:len(path)-len(rest)], firstStep.FindString(rest)
		if v.kind == reference {
			v = h.Object(v.object)
		}
		if step == "" {
			return v, fmt.Errorf(`%q does not begin with a step such as .Name, [3] or ["key"]`, rest)
		}
		if v, err = member(v, step); err != nil {
			err = fmt.Errorf("%s %w", here, err)
		}
		rest = rest[len(step):]
	}
	return v, err
}

const quoted = `"(?:[^"\\]|\\.)*"`

var (
	firstStep    = regexp.MustCompile(`^(?:\.[^.\[]+|\[(?:` + quoted + `|[^"\]])+\])`)
	firstAddress = regexp.MustCompile(`^0x[0-9a-fA-F]+`)
	keyToken     = regexp.MustCompile(quoted + `|[{}]|[^\s,{}"]+`)
)

// start takes the longest name of a root that fits, since a name may have dots in it.
func (h *Heap) start(path string) (_ Value, rest string, err error) {
	nearest := suggestions{wanted: path}
	var found *walker.Root
	for _, root := range h.heap.Roots {
		if root.Kind != walker.RootNamed {
			continue
		}
		nearest.add(root.Name)
		after, fits := strings.CutPrefix(path, root.Name)
		if fits && (after == "" || after[0] == '.' || after[0] == '[') && (found == nil || len(after) < len(rest)) {
			found, rest = &root, after
		}
	}
	switch address := firstAddress.FindString(path); {
	case found != nil:
		return referenceTo(found.Ref), rest, nil
	case address != "":
		r, err := h.objectAt(address)
		return referenceTo(r), path[len(address):], err
	case nearest.count == 0:
		return Value{}, "", fmt.Errorf("the heap has no named root: begin the path with an address, such as %v", layout.Addr(0x10000))
	}
	return Value{}, "", fmt.Errorf("%s begins with no root's name. The roots are %s", path, &nearest)
}

func (h *Heap) objectAt(address string) (layout.Ref, error) {
	wanted, _ := strconv.ParseUint(address, 0, 64) // too large a number gives the largest
	for o, err := range walker.Walk(h.heap) {
		if err != nil || uint64(o.Addr) == wanted && !o.IsFiller() {
			return o.Addr.Ref(), err
		}
	}
	return layout.Nil, fmt.Errorf("no object begins at %s", address)
}

// member takes one step. Its error is the end of a sentence about v.
func member(v Value, step string) (Value, error) {
	switch {
	case v.kind == damaged:
		return v, fmt.Errorf("cannot be read: %w", v.err)
	case v.kind == null:
		return v, fmt.Errorf("is nil, so it has no %s", step)
	case !v.hasMembers():
		return v, fmt.Errorf("is a single value, so it has no %s", step)
	}
	nearest := suggestions{wanted: normalStep(step)}
	for key, value := range v.members {
		name := stepTo(v.kind, key, nearest.count)
		if name == nearest.wanted || key.kind == damaged {
			return value, key.err
		}
		nearest.add(name)
	}
	switch {
	case nearest.count == 0:
		return v, fmt.Errorf("is empty, so it has no %s", step)
	case v.kind == list:
		return v, fmt.Errorf("has no %s. It has [0] to [%d]", step, nearest.count-1)
	}
	return v, fmt.Errorf("has no %s. It has %s", step, &nearest)
}

// stepTo returns the step to member i of a value of some kind.
func stepTo(of kind, key Value, i int) string {
	switch of {
	case record:
		return "." + string(key.bytes)
	case list:
		return "[" + strconv.Itoa(i) + "]"
	}
	return "[" + keyText(key, math.MaxInt) + "]"
}

// normalStep spaces and quotes a step as stepTo does.
func normalStep(step string) string {
	if step[0] == '.' {
		return step
	}
	tokens := keyToken.FindAllString(step[1:len(step)-1], -1)
	tokens = slices.DeleteFunc(tokens, func(token string) bool { return token == "{" || token == "}" })
	for i, token := range tokens {
		if unquoted, err := strconv.Unquote(token); err == nil {
			tokens[i] = strconv.Quote(unquoted)
		}
	}
	return "[" + joinKey(tokens) + "]"
}

// keyText writes the numbers and strings in a key, without its structure. It takes at most limit
// bytes of each string, and a quarter as many parts.
func keyText(key Value, limit int) string { return joinKey(appendKey(nil, key, limit)) }

func joinKey(parts []string) string {
	if len(parts) == 1 {
		return parts[0]
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

func appendKey(parts []string, key Value, limit int) []string {
	switch {
	case key.hasMembers():
		for _, inner := range key.members {
			if parts = appendKey(parts, inner, limit); len(parts) >= limit/4 {
				break
			}
		}
		return parts
	case key.kind == damaged || key.kind == reference:
		return append(parts, "?")
	case key.kind == null:
		return append(parts, "nil")
	case key.kind == literal || key.kind == word:
		return append(parts, string(key.bytes))
	case len(key.bytes) > limit:
		return append(parts, strconv.Quote(string(key.bytes[:limit]))+"...")
	}
	return append(parts, strconv.Quote(string(key.bytes)))
}

// suggestions keeps the names that begin most like one that was not found.
type suggestions struct {
	wanted string
	best   []string // the likest first
	count  int
}

func (s *suggestions) likeness(name string) (n int) {
	for n < len(name) && n < len(s.wanted) && name[n] == s.wanted[n] {
		n++
	}
	return n
}

func (s *suggestions) add(name string) {
	const most = 40
	i, _ := slices.BinarySearchFunc(s.best, name, func(a, b string) int {
		return cmp.Or(s.likeness(b)-s.likeness(a), strings.Compare(a, b))
	})
	s.count++
	if i < most {
		s.best = slices.Insert(s.best[:min(len(s.best), most-1)], i, name)
	}
}

func (s *suggestions) String() string {
	names := strings.Join(s.best, ", ")
	if more := s.count - len(s.best); more > 0 {
		return fmt.Sprintf("%s and %d more", names, more)
	}
	return names
}

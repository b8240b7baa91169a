package shape

// A klass with no form lists an array of arrays as one run of values. The lengths survive
// only where the klass's name spells the array's type out:
//
//  1. In arrays and anonymous structs, as in "struct { G [2][3]int32 }[]", the name says which
//     run has the lengths.
//  2. In a type argument, as in "main.Pair[[2][3]int32]", it does not. The lengths can then
//     only contradict those that a run is about to be given.
//
// The names are not Go's syntax: a field in a type argument may be "main.g T" or "E = T".

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/internal/stored"
)

var fieldTag = regexp.MustCompile(` "(\\.|[^"\\])*"`)

func withoutTags(typeName string) string { return fieldTag.ReplaceAllString(typeName, "") }

// readLengths records in s, the shape of a klass with no form, what that klass's name tells.
func (s *Shape) readLengths(klass string) {
	klass = withoutTags(klass)
	if key, value, isOfMap := stored.KeyAndValue(klass); isOfMap {
		s.readFieldTypes(map[string]string{stored.KeyField: key, stored.ValueField: value})
	} else {
		s.readType(klass)
	}
}

func (s *Shape) readType(typeName string) {
	lengths, element := splitArray(typeName)
	for ; s.Kind == Array && len(lengths) > 0; lengths = lengths[1:] {
		s = s.Element()
	}
	if divides(lengths, s.Run) {
		s.outer = lengths
	}
	if _, arguments, _ := stored.SplitType(element); arguments != nil {
		s.instance = element
	}
	s.readFieldTypes(fieldTypes(element))
}

func (s *Shape) readFieldTypes(types map[string]string) {
	for _, p := range s.Parts {
		if typeName, ok := types[p.Name]; ok {
			p.readType(typeName)
		}
	}
}

// splitArray splits "[2][3]T" into its lengths and "T". Any other type has no lengths.
func splitArray(typeName string) (lengths []int, element string) {
	for strings.HasPrefix(typeName, "[") {
		digits, rest, _ := strings.Cut(typeName[1:], "]")
		length, err := strconv.Atoi(digits)
		if err != nil || length <= 0 {
			break
		}
		lengths, typeName = append(lengths, length), rest
	}
	return lengths, typeName
}

// fieldTypes returns the types of an anonymous struct's fields, by their names.
func fieldTypes(typeName string) map[string]string {
	list, ok := strings.CutPrefix(typeName, "struct {")
	if !ok {
		return nil
	}
	fields, _ := stored.SplitList(list, ';')
	types := map[string]string{}
	for _, field := range fields {
		field = strings.TrimSpace(field)
		name := field // an embedded field may be written as its type alone
		if end := strings.IndexAny(field, " ["); end >= 0 {
			name = field[:end]
		}
		if declared, ok := strings.CutPrefix(field, name+" "); ok {
			field = strings.TrimPrefix(declared, "= ")
		}
		types[name[strings.LastIndexByte(name, '.')+1:]] = field
	}
	return types
}

// An ArgumentChange is a type that is written differently at one place in a generic type's arguments.
type ArgumentChange struct{ Was, Now string }

// ChangedArguments compares the type arguments of a stored shape that has no form with a present one's.
func (s *Shape) ChangedArguments(present *Shape) []ArgumentChange {
	if s.instance == "" {
		return nil
	}
	_, now := splitArray(withoutTags(NameOf(present.Go)))
	return changesWithin(s.instance, now)
}

// changesWithin pairs two types' arguments by position, and their fields by name.
func changesWithin(was, now string) (changes []ArgumentChange) {
	add := func(was, now string) {
		if was != now {
			_, wasElement := splitArray(was)
			_, element := splitArray(now)
			changes = append(append(changes, ArgumentChange{was, now}), changesWithin(wasElement, element)...)
		}
	}
	_, wasArguments, _ := stored.SplitType(was)
	_, arguments, _ := stored.SplitType(now)
	for i := range min(len(wasArguments), len(arguments)) {
		add(wasArguments[i], arguments[i])
	}
	wasFields, fields := fieldTypes(was), fieldTypes(now)
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		add(wasFields[name], fields[name])
	}
	return changes
}

// Contradicts reports whether a present array is of the new type, and the stored values that
// are arranged for it would fill the former type in other rows.
func (a ArgumentChange) Contradicts(arranged, present *Shape) bool {
	was, element := splitArray(a.Was)
	lengths, _ := arranged.lengths()
	// A declared type may be an array itself. One that has kept its name is taken to be as it was.
	mayBeRow := strings.Contains(element, ".") && !strings.HasSuffix(a.Now, element)
	fills := divides(was, product(lengths)) && (mayBeRow || product(was) == product(lengths))
	return fills && !slices.Equal(was, lengths[:min(len(was), len(lengths))]) && withoutTags(NameOf(present.Go)) == a.Now
}

// lengths returns those of an array of arrays, and what the innermost holds.
func (s *Shape) lengths() (lengths []int, leaf *Shape) {
	for leaf = s; leaf.Kind == Array; leaf = leaf.Element() {
		lengths = append(lengths, leaf.Length)
	}
	return lengths, leaf
}

// divides reports whether the product of the lengths, which may overflow, divides a count.
func divides(lengths []int, count int) bool {
	for _, length := range lengths {
		if count%length != 0 {
			return false
		}
		count /= length
	}
	return true
}

func product(lengths []int) int {
	total := 1
	for _, length := range lengths {
		total *= length
	}
	return total
}

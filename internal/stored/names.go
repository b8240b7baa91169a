package stored

import (
	"regexp"
	"slices"
	"strings"
)

// Part is the use of a klass in a container's storage. It is the name of a generic type of
// package container, though no such type is declared.
type Part string

// The parts.
const (
	NoPart        Part = ""
	Entries       Part = "entry"
	Directory     Part = "directory"
	DirectorySlot Part = "directorySlot"
	Segment       Part = "segment"
	KeyBytes      Part = "keyBytes" // the encoding of one key of a Map
	Node          Part = "node"
	Items         Part = "item"
	BoxBytes      Part = "boxed"
)

var owners = map[Part]Container{
	Entries: Map, Directory: Map, DirectorySlot: Map, Segment: Map, KeyBytes: Map, Node: OrderedMap, Items: OrderedMap, BoxBytes: Box,
}

// Owner returns the container that has the part.
func (p Part) Owner() Container { return owners[p] }

// KeyForm is the way in which a key is stored, and the name of the type that it is stored as.
type KeyForm string

// The forms of a key.
const (
	PlainKey   KeyForm = ""        // as it lies in Go's memory
	BoxedKey   KeyForm = "keyBox"  // as a Box of it, if it has a string in it
	CellText   KeyForm = "textRef" // a string in its table's cells
	NumberItem KeyForm = "numberKey"
	TextItem   KeyForm = "textKey" // a string, with its first bytes in the item

	// A string in the entry if it is shorter than so many bytes, and otherwise in the cells:
	Text12 KeyForm = "text12"
	Text20 KeyForm = "text20"
	Text28 KeyForm = "text28"
)

// TextForms lists the forms of a Map's string keys, by the numbers that its tables record.
var TextForms = [...]KeyForm{CellText, Text12, Text20, Text28}

// Name returns the name of a part's klass, with import paths, given its type arguments.
func (p Part) Name(arguments ...string) string { return instanceName(string(p), arguments) }

// Name returns the type argument that stands for a key of the given type in this form.
func (f KeyForm) Name(key string) string {
	switch f {
	case PlainKey:
		return key
	case BoxedKey, NumberItem:
		return instanceName(string(f), []string{key})
	}
	return containerPackage + "." + string(f)
}

// FieldName returns the type argument that stands for a reference to the named type.
func FieldName(to string) string { return gcPackage + ".Field[" + to + "]" }

func instanceName(generic string, arguments []string) string {
	return containerPackage + "." + generic + "[" + strings.Join(arguments, ",") + "]"
}

// Storage is what the name of a klass tells of it.
type Storage struct {
	Part   Part
	Key    KeyForm // of entries, nodes and items
	Branch bool    // they are the items of a branch, which lead to nodes
}

// HoldsValues reports whether each element is a map's key and its value.
func (s Storage) HoldsValues() bool { return s.Part == Entries || s.Part == Items && !s.Branch }

// IsContainers reports whether a klass is of package container.
func IsContainers(klass string) bool { return genericOf(klass) != "" }

// genericOf returns the name of one of package container's types without its arguments, or "".
func genericOf(t string) string {
	rest, ok := strings.CutPrefix(t, "container.")
	if !ok {
		return ""
	}
	generic, _, _ := strings.Cut(rest, "[")
	return generic
}

// StorageOf reads the name of a klass. It returns zero unless that is of a container's storage.
func StorageOf(klass string) (s Storage) {
	part := Part(genericOf(klass))
	if part.Owner() == NoContainer {
		return s
	}
	s.Part = part
	if _, arguments, _ := SplitType(klass); len(arguments) == 2 && (part == Entries || part == Items || part == Node) {
		s.Key, s.Branch = keyFormOf(arguments[0]), part == Items && isChild(arguments[1])
	}
	return s
}

// KeyAndValue returns the names of the stored types in a klass of a map's entries or items.
func KeyAndValue(klass string) (key, value string, ok bool) {
	_, arguments, _ := SplitType(klass)
	if len(arguments) != 2 || !StorageOf(klass).HoldsValues() {
		return "", "", false
	}
	return arguments[0], arguments[1], true
}

func keyFormOf(argument string) KeyForm {
	if form := KeyForm(genericOf(argument)); form == BoxedKey || form == NumberItem || form.IsText() {
		return form
	}
	return PlainKey
}

// IsText reports whether f is a form of a string.
func (f KeyForm) IsText() bool { return f == TextItem || slices.Contains(TextForms[:], f) }

func isChild(argument string) bool {
	target, ok := strings.CutPrefix(argument, "gc.Field[")
	return ok && Part(genericOf(target)) == Node
}

// Declared writes the klass of a container, or of its storage, as the program declared the
// container. It leaves any other name as it is.
func Declared(klass string) string {
	if !IsContainers(klass) {
		return klass
	}
	return DeclaredType(klass)
}

// DeclaredType drops packages, the gc.Field around a reference, and a key's stored form.
func DeclaredType(t string) string {
	const deepest = 16
	return declaredType(t, deepest)
}

var qualifier = regexp.MustCompile(`\w+\.`)

func declaredType(t string, depth int) string {
	generic, arguments, rest := SplitType(t)
	switch s := StorageOf(t); {
	case keyFormOf(t).IsText():
		return "string"
	case arguments == nil || depth == 0:
		return qualifier.ReplaceAllString(t, "")
	case generic == "gc.Field" || keyFormOf(t) != PlainKey:
		return declaredType(arguments[0], depth-1) + rest
	case s.Branch:
		return declaredType(arguments[1], depth-1)
	case s.Part == KeyBytes:
		return "key " + declaredType(arguments[0], depth-1)
	case s.Part != NoPart:
		generic, rest = s.Part.Owner().String(), strings.Replace(rest, "[]", "", 1)
	}
	for i := range arguments {
		arguments[i] = declaredType(arguments[i], depth-1)
	}
	return qualifier.ReplaceAllString(generic, "") + "[" + strings.Join(arguments, ", ") + "]" + rest
}

// SplitType splits "G[A,B][]" into "G", its arguments and "[]". Any other type has no arguments.
func SplitType(t string) (generic string, arguments []string, rest string) {
	generic, rest, _ = strings.Cut(t, "[")
	if generic == "" || strings.HasPrefix(rest, "]") || strings.Contains(generic, "{") {
		return t, nil, ""
	}
	if arguments, rest = SplitList(rest, ','); arguments == nil {
		return t, nil, ""
	}
	return generic, arguments, rest
}

// SplitList splits what follows an opening bracket or brace, and returns what follows the
// closing one too. There are no items if it is never closed.
func SplitList(list string, separator rune) (items []string, rest string) {
	depth, start := 0, 0
	for i, c := range list {
		switch {
		case depth == 0 && (c == ']' || c == '}'):
			return append(items, list[start:i]), list[i+1:]
		case depth == 0 && c == separator:
			items, start = append(items, list[start:i]), i+1
		case c == '[' || c == '{':
			depth++
		case c == ']' || c == '}':
			depth--
		}
	}
	return nil, ""
}

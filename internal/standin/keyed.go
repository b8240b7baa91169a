package standin

// Keyed is implemented by a pointer to the element of a hash table. If a conversion changes
// the bytes of its keys, they must be hashed again.
type Keyed interface{ Key() Key }

// Key describes the key of such an element.
type Key struct {
	Field string
	// SameKind reports whether the keys of a stored klass mean what these do, as far as the
	// klass's name tells. A string key is stored as a number.
	SameKind func(klass string) bool
}

// Containers lists the fields of each container, by which it is known in a snapshot.
var Containers = map[string][]string{
	"String or Box": {"bytes"},
	"OrderedMap":    {"root", "tally"},
	"Vec":           {"items", "length"},
	"Map":           {"slots", "state"},
}

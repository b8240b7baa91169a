package shape

// Path leads from a value to one of its parts in the user's own names, as Orders[].Price does.
type Path string

// Field returns the path to a field of the struct at p.
func (p Path) Field(name string) Path {
	if p == "" {
		return Path(name)
	}
	return p.shortened() + "." + Path(name)
}

// Element returns the path to the elements, or the keys and values, of what is at p.
func (p Path) Element() Path { return p.shortened() + "[]" }

// shortened bounds the cost of a path through a damaged form, which can nest 30,000 deep.
func (p Path) shortened() Path {
	const longest = 1 << 10
	if len(p) > longest {
		return "..." + p[len(p)-longest/2:]
	}
	return p
}

// String names the place in an error.
func (p Path) String() string {
	if p == "" {
		return "the value"
	}
	return "field " + string(p)
}

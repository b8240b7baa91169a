package layout

// Value is a tagged word: a 63-bit integer when its low bit is set, and
// otherwise a Ref in its high half. The zero Value is nil.
type Value uint64

// The range of the integers that a Value holds.
const (
	MinInt = -1 << 62
	MaxInt = 1<<62 - 1
)

// IntValue tags an integer. One outside MinInt..MaxInt wraps around.
func IntValue(i int64) Value { return Value(i)<<1 | 1 }

// RefValue tags a reference.
func RefValue(r Ref) Value { return Value(r) << 32 }

// IsInt reports whether v holds an integer.
func (v Value) IsInt() bool { return v&1 != 0 }

// Int returns the integer that v holds. It has no meaning unless v.IsInt().
func (v Value) Int() int64 { return int64(v) >> 1 }

// Ref returns the reference that v holds, or Nil for an integer.
func (v Value) Ref() Ref {
	if v.IsInt() {
		return Nil
	}
	return Ref(v >> 32)
}

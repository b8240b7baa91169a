package standin

// Encoded is implemented by a pointer to a type of one byte, whose arrays each hold one
// value in an encoding of the type's own.
//
// gc.Register stores the encoding's Form as the name of the element's one field, so a
// snapshot describes its own bytes, and a changed encoding is a changed klass.
type Encoded interface {
	// Form describes the encoding. Two types with one Form read each other's bytes.
	// The error says which field cannot be encoded.
	Form() (Form, error)
	// Recoder returns a function that turns bytes of a stored Form into this one's.
	// The error names a field whose values could be lost.
	Recoder(stored Form) (Recoder, error)
}

// Form is the description of an encoding. It is not empty, and takes at most 64 KiB.
type Form string

// Recoder appends to dst the new encoding of the value that src holds. It returns an
// error if src is damaged, or if the value cannot be kept.
type Recoder func(dst, src []byte) ([]byte, error)

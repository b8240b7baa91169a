package cache

import (
	"fmt"
	"reflect"

	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/shape"
)

// codecs encode a cache's keys and values as a container.Box would, and describe a page of its file.
type codecs struct{ keys, values, pages *codec.Codec }

func codecsFor(key, value, page reflect.Type) (c codecs, err error) {
	c.keys, err = codec.For(key)
	if err != nil || !isKey(c.keys.Shape) {
		return c, fmt.Errorf("%w: a %s cannot be a key, which must be made of strings, booleans and numbers, with no field left out. "+
			"Use one that identifies it, such as a time's UnixNano or an address's text", ErrBadType, shape.NameOf(key))
	}
	c.values, err = codec.For(value)
	if err == nil {
		c.pages, err = codec.For(page)
	}
	if err != nil {
		return c, fmt.Errorf("%w: a %s cannot be a value: %w", ErrBadType, shape.NameOf(value), err)
	}
	return c, nil
}

// isKey reports whether two values of a shape are equal exactly when codec.AppendKey gives them the same bytes.
func isKey(s *shape.Shape) bool {
	for _, part := range s.Reachable() {
		if part.Kind > shape.String && part.Kind != shape.Struct && part.Kind != shape.Array || len(part.Omitted) > 0 {
			return false
		}
	}
	return true
}

// decode can fail only if a marshaled type refuses its own bytes.
func decode[T any](c *codec.Codec, value *T, encoded []byte) error {
	p := codec.PointerFor(c, value)
	err := c.Decode(p, encoded)
	if err == nil && c.Marshals {
		*value = *(*T)(p)
	}
	return err
}

func decodeEntry[K comparable, V any](c *core, encodedKey, encodedValue []byte) (key K, value V, ok bool) {
	ok = decode(c.keys, &key, encodedKey) == nil && decode(c.values, &value, encodedValue) == nil
	return key, value, ok
}

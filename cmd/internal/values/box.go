package values

import (
	"encoding/json"
	"reflect"
	"time"

	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/layout"
)

// decode reads the bytes of a Box, which lie in an object.
func decode(s *shape.Shape, data []byte, object layout.Ref) Value {
	view, err := codec.NewView(s, data)
	if err != nil {
		return damage(err)
	}
	return boxed(view, object)
}

func boxed(v codec.View, object layout.Ref) Value {
	switch {
	case v.IsNil():
		return Value{}
	case v.Kind <= shape.Complex128:
		return number(v.Kind, v.Number())
	case v.Go == reflect.TypeFor[json.Number]() && isJSONNumber(v.Bytes()):
		return Value{kind: literal, bytes: v.Bytes()}
	case v.Kind == shape.String, v.Kind == shape.Text:
		return Value{kind: text, bytes: v.Bytes(), object: object}
	case v.Kind.IsMarshaled(), v.Kind == shape.Slice && v.Element().Kind == shape.Uint8:
		return Value{kind: blob, bytes: v.Bytes(), object: object}
	case v.Kind == shape.Time:
		return Value{kind: word, bytes: v.Time().AppendFormat(nil, time.RFC3339Nano)}
	case v.Kind == shape.Any:
		return boxed(v.Held(), object)
	case v.Kind == shape.Pointer:
		for _, target := range v.Parts() {
			return boxed(target, object)
		}
	}
	return boxedMembers(v, object)
}

func isJSONNumber(data []byte) bool {
	_, err := json.Marshal(json.Number(data))
	return len(data) > 0 && err == nil
}

// boxedMembers reads a struct, an array, a slice or a map.
func boxedMembers(v codec.View, object layout.Ref) Value {
	whole := Value{kind: list, selfContained: true}
	switch {
	case v.Kind == shape.Struct:
		whole.kind = record
	case v.Kind != shape.Map:
		whole.numbers = isNumber(v.Element().Kind)
	case v.Shape.Parts[0].Kind == shape.String:
		whole.kind = textMap
	default:
		whole.kind = generalMap
	}
	whole.members = func(yield func(key, value Value) bool) {
		var key Value
		for i, part := range v.Parts() {
			if v.Kind == shape.Map && i == 0 {
				key = boxed(part, object)
				continue
			}
			if v.Kind == shape.Struct {
				key = fieldName(v.Shape.Parts[i].Name)
			}
			if !yield(key, boxed(part, object)) {
				return
			}
		}
	}
	return whole
}

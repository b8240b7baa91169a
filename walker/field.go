package walker

import (
	"fmt"

	"github.com/heapkit/heapkit/layout"
)

// FieldAt names the value that covers address a in o, as a program would
// select it: ".next", ".keys[2]", "[7]" or "[7].value". Where there is only
// header or padding, it gives the offset: "+8".
func (o Object) FieldAt(a layout.Addr) string {
	offset, element := layout.Size(a-o.Addr), ""
	if o.IsFiller() || offset < layout.FieldsOffset || offset >= o.Klass.Size+o.Klass.Element*layout.Size(o.Length) {
		return fmt.Sprintf("%+d", offset)
	}
	if offset >= layout.ArrayHeader && o.Klass.IsArray() {
		offset -= layout.ArrayHeader
		element = fmt.Sprintf("[%d]", offset/o.Klass.Element)
		offset %= o.Klass.Element
	} else if o.Klass.IsArray() {
		return ".length"
	}
	for f := range o.Klass.AllFields() {
		i := (offset - f.Offset) / f.Type.Size()
		if offset < f.Offset || i >= layout.Size(f.Count) {
			continue
		}
		name := element
		if f.Name != "" {
			name += "." + f.Name
		}
		if f.Count > 1 {
			name += fmt.Sprintf("[%d]", i)
		}
		if name != "" {
			return name
		}
	}
	return fmt.Sprintf("%s+%d", element, offset)
}

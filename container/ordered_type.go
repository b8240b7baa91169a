package container

import (
	"reflect"

	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/internal/typemap"
)

// treeType describes an OrderedMap[K, V]. It is the same for every heap.
type treeType struct {
	keyKind      reflect.Kind
	leaf, branch pairType // the items of each
	node, value  reflect.Type
}

// item is the template of a node's elements. Its value is the map's in a leaf, and otherwise
// leads to a child.
//
//nolint:unused // reflection reads its fields
type item struct{ key, value struct{} }

var treeTypes typemap.Map[*treeType]

// describeTree makes the types of an OrderedMap's storage from their templates.
func describeTree(id reflect.Type, key, value argument) *treeType {
	describing.Lock()
	defer describing.Unlock()
	if known := treeTypes.Get(id); known != nil {
		return known
	}
	keyName, keyField := stored.TextItem.Name(key.name()), reflect.TypeFor[textKey]()
	if key.Type.Kind() != reflect.String {
		keyName = stored.NumberItem.Name(key.name())
		keyField = standin.Struct(keyName, reflect.TypeFor[numberKey](), standin.Fields{"data": key.Type})
	}
	items := func(valueName string, value reflect.Type) pairType {
		element := standin.Struct(stored.Items.Name(keyName, valueName), reflect.TypeFor[item](), standin.Fields{stored.KeyField: keyField, stored.ValueField: value})
		return describePair(standin.Array(element), element)
	}
	nodeName, child := stored.Node.Name(keyName, value.name()), new(standin.Target)
	d := &treeType{
		keyKind: key.Type.Kind(), value: value.Type,
		leaf: items(value.name(), value.Type), branch: items(stored.FieldName(nodeName), standin.Slot(standin.For(child))),
	}
	d.node = standin.Struct(nodeName, reflect.TypeFor[node](), standin.Fields{"values": standin.Slot(d.leaf.array), "children": standin.Slot(d.branch.array)})
	child.Type = d.node
	treeTypes.Add(id, d)
	return d
}

package container

import (
	"reflect"
	"sync"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/internal/typemap"
)

// mapType describes a Map[K, V]. It is the same for every heap.
type mapType struct {
	keyType
	// forms has the entry for each form of key that a table may have. Only strings have several.
	// A Map that is one table has the first.
	forms []pairType
	value reflect.Type

	storage                             standin.Target
	directory, slots, segment, keyBytes reflect.Type
}

// form indexes a mapType's forms, and stored.TextForms.
type form uint8

// entry is the template of a table's elements. Its key and value take the types of a Map's.
//
//nolint:unused // reflection reads its fields
type entry struct {
	hash       hash
	key, value struct{}
}

// keyBox is the template of a key that has a string in it. It is stored as a Box of it would be.
type keyBox struct{ bytes slot }

// textFields has the type of the key field for each of stored.TextForms.
var textFields = [len(stored.TextForms)]reflect.Type{
	reflect.TypeFor[textRef](), reflect.TypeFor[[12]byte](), reflect.TypeFor[[20]byte](), reflect.TypeFor[[28]byte](),
}

var (
	mapTypes typemap.Map[*mapType]
	// describing is held while a container is described, since each may have its types made only once.
	describing sync.Mutex
)

// describeMap makes the types of a Map's storage from their templates.
func describeMap(id reflect.Type, key, value argument) *mapType {
	describing.Lock()
	defer describing.Unlock()
	if known := mapTypes.Get(id); known != nil {
		return known
	}
	d := &mapType{value: value.Type}
	d.keyType, d.storage.Err = describeKey(key)
	forms, fields := []stored.KeyForm{stored.PlainKey}, []reflect.Type{key.Type}
	switch d.keys {
	case textKeys:
		forms, fields = stored.TextForms[:], textFields[:]
	case boxedKeys:
		d.keyBytes = standin.Array(standin.Byte(stored.KeyBytes.Name(key.name()), key.Type))
		forms[0] = stored.BoxedKey
		fields[0] = standin.Struct(stored.BoxedKey.Name(key.name()), reflect.TypeFor[keyBox](), standin.Fields{stored.BytesField: standin.Slot(d.keyBytes)})
	}
	var arrays []reflect.Type
	for i, f := range forms {
		element := standin.Struct(stored.Entries.Name(f.Name(key.name()), value.name()), reflect.TypeFor[entry](),
			standin.Fields{stored.KeyField: fields[i], stored.ValueField: value.Type})
		arrays = append(arrays, standin.Array(element))
		d.forms = append(d.forms, describePair(arrays[i], element))
	}
	d.describeDirectory(&standin.Target{Type: arrays[0], Or: arrays[1:]}, forms[0].Name(key.name()), value.name())
	d.storage.Type, d.storage.Or = arrays[0], []reflect.Type{d.directory}
	mapTypes.Add(id, d)
	return d
}

func (d *mapType) describeDirectory(entries *standin.Target, arguments ...string) {
	toEntries := standin.Slot(standin.For(entries))
	d.segment = standin.Struct(stored.Segment.Name(arguments...), reflect.TypeFor[segment](), standin.Fields{
		"table": standin.Struct(stored.Segment.Name(arguments...), reflect.TypeFor[table](), standin.Fields{stored.SlotsField: toEntries}),
	})
	d.slots = standin.Array(standin.Struct(stored.DirectorySlot.Name(arguments...), reflect.TypeFor[directorySlot](), standin.Fields{
		"segment": standin.Slot(d.segment), "entries": toEntries,
	}))
	d.directory = standin.Struct(stored.Directory.Name(arguments...), reflect.TypeFor[directory](), standin.Fields{"segments": standin.Slot(d.slots)})
}

// hashMap is a Map in the hands of a mutator.
type hashMap struct {
	m   *gc.Mutator
	typ *mapType
	// t is the Map itself, whether it is one table or leads to a directory.
	t *table
}

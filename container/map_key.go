package container

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
)

// keyKind is a way to store a Map's keys.
type keyKind uint8

const (
	plainKeys keyKind = iota // as they lie in Go's memory
	textKeys                 // strings: see text.go
	boxedKeys                // arrays and structs with a string in them: each is encoded, in an object of its own
)

// keyType describes a Map's key.
type keyType struct {
	keys keyKind
	// For plain keys:
	runs    []keyRun
	isDense bool // every byte counts, and none is a float's
	isWord  bool // and there are eight
	masks   []keyMask
	// For boxed keys:
	codec *codec.Codec
}

// keyRun is adjacent bytes of a plain key that take part in ==. Padding and blank fields do not.
type keyRun struct {
	offset, size uintptr
	isFloat      bool // it is one float, which is not compared by its bytes
}

func describeKey(key argument) (k keyType, err error) {
	if key.Type.Kind() == reflect.String {
		return keyType{keys: textKeys}, nil
	}
	var parts keyParts
	if err := parts.add(key.Type, 0, ""); err != nil {
		return k, fmt.Errorf("a %v cannot be a Map's key: %w", key, err)
	}
	if !parts.hasString {
		isDense := len(parts.runs) == 1 && parts.runs[0] == keyRun{size: key.Type.Size()}
		return keyType{runs: parts.runs, isDense: isDense, isWord: isDense && key.Type.Size() == 8, masks: parts.masks(key.Type.Size())}, nil
	}
	c, err := codec.For(key.Type)
	if err == nil && (parts.omitted || c.Marshals) {
		err = fmt.Errorf("a %v cannot be a Map's key: a field that is left out or has an encoder might not come back equal", key)
	}
	return keyType{keys: boxedKeys, codec: c}, err
}

// keyParts sums up the parts of a key, which are added in order.
type keyParts struct {
	runs               []keyRun
	align              uintptr // the greatest of any number
	hasString, omitted bool
}

func (p *keyParts) add(t reflect.Type, offset uintptr, at shape.Path) (err error) {
	what := cmp.Or(string(at), "it")
	switch kind := t.Kind(); {
	case stored.IsString(t):
		return fmt.Errorf("%s is a container.String, which refers to another object: use a string", what)
	case stored.IsOwn(t) || holdsReferences(t) && kind != reflect.Struct && kind != reflect.Array:
		return fmt.Errorf("%s is a %s, which would change when objects move: use a number or a string that identifies the object", what, shape.NameOf(t))
	case kind == reflect.String:
		p.hasString = true
	case kind == reflect.Array:
		for i := 0; i < t.Len() && t.Size() > 0 && err == nil; i++ {
			err = p.add(t.Elem(), offset+uintptr(i)*t.Elem().Size(), at.Element())
		}
	case kind == reflect.Struct && t.PkgPath() != "time":
		for f := range t.Fields() {
			if tag, _ := shape.TagOf(f); f.Name != "_" && err == nil { // a bad tag is refused with its struct
				p.omitted, err = p.omitted || tag.Omit, p.add(f.Type, offset+f.Offset, at.Field(f.Name))
			}
		}
	case kind > reflect.Complex128:
		return fmt.Errorf("%s is a %s, which holds a Go pointer: use a number or a string, such as a time's UnixNano or an address's text", what, shape.NameOf(t))
	case kind >= reflect.Complex64:
		p.addNumber(keyRun{offset, t.Size() / 2, true})
		p.addNumber(keyRun{offset + t.Size()/2, t.Size() / 2, true})
	default:
		p.addNumber(keyRun{offset, t.Size(), kind >= reflect.Float32})
	}
	return err
}

func (p *keyParts) addNumber(r keyRun) {
	p.align = max(p.align, r.size)
	if n := len(p.runs); n > 0 && !r.isFloat && !p.runs[n-1].isFloat && p.runs[n-1].offset+p.runs[n-1].size == r.offset {
		p.runs[n-1].size += r.size
	} else {
		p.runs = append(p.runs, r)
	}
}

func (r keyRun) float(key unsafe.Pointer) float64 {
	if r.size == 4 {
		return float64(*(*float32)(unsafe.Add(key, r.offset)))
	}
	return *(*float64)(unsafe.Add(key, r.offset))
}

func (r keyRun) bytes(key unsafe.Pointer) []byte { return bytesAt(unsafe.Add(key, r.offset), r.size) }

// equal is == for two plain keys.
func (k *keyType) equal(a, b unsafe.Pointer) bool {
	for _, r := range k.runs {
		if r.isFloat && r.float(a) != r.float(b) || !r.isFloat && string(r.bytes(a)) != string(r.bytes(b)) {
			return false
		}
	}
	return true
}

// soughtKey is a key that is ready to be compared with stored ones.
type soughtKey struct {
	hash  hash
	plain unsafe.Pointer
	text  string // a string, or the encoding of a boxed key
	isNaN bool   // it is boxed, and equal to no key
}

// seek prepares a key that the program has given. A key with a NaN in it gets a random hash, as
// it does in Go: it can never be found, and many with one hash would take quadratic time to add.
func (x hashMap) seek(key unsafe.Pointer) (k soughtKey) {
	switch x.typ.keys {
	case textKeys:
		k.text = *(*string)(key)
		k.hash = hashString(k.text, x.t.seed)
	case plainKeys:
		k.plain, k.hash = key, x.hashPlain(key)
	default:
		c := coreOf(x.m)
		c.Key = codec.AppendKey(c.Key[:0], x.typ.codec.Shape, key, &k.isNaN)
		k.text, k.hash = asText(c.Key), hashBytes(c.Key, x.t.seed)
		if k.isNaN {
			k.hash = randomHash()
		}
	}
	return k
}

func randomHash() hash { return max(hash(rand.Uint32()), tombstone+1) }

// hashPlain hashes each run in turn, with the result so far for its seed.
func (x hashMap) hashPlain(key unsafe.Pointer) hash {
	sum := x.t.seed
	for _, r := range x.typ.runs {
		if !r.isFloat {
			sum = sumBytes(r.bytes(key), sum)
			continue
		}
		switch f := r.float(key); {
		case math.IsNaN(f):
			return randomHash()
		case f == 0: // and so -0
			sum = sumWord(0, sum)
		default:
			sum = sumWord(math.Float64bits(f), sum)
		}
	}
	if x.t.isMasked() && (x.t.unhashed != 0 || !x.typ.isDense) { // or else the two ways agree
		return x.hashMasked(key)
	}
	return hashOf(sum)
}

// hasKey reports whether an entry of a table has the key, given that their hashes are equal.
func (x hashMap) hasKey(v *tableView, e unsafe.Pointer, k *soughtKey) bool {
	switch field := v.key(e); x.typ.keys {
	case plainKeys:
		return x.typ.equal(field, k.plain)
	case textKeys:
		return v.hasText(x.m, field, k.text)
	default:
		return !k.isNaN && string(bytesOf(x.m, (*keyBox)(field).bytes.Get(), 1)) == k.text
	}
}

package main

import (
	"math/rand/v2"
	"slices"
	"strings"
)

// A key names a record, and a version counts how often it has been replaced.
type (
	key     uint64
	version uint16
)

// shard returns the index of the lock that guards the key.
func (k key) shard() int { return int(scramble(uint64(k)) % shards) }

// The sizes of a record's parts, in bytes, and the most tags that it has.
const (
	nameSize = 16
	tagSize  = 8
	maxTags  = 4

	steadyValue   = 24
	smallestValue = 48
	usualLargest  = 16 << 10
)

// A spec is all that a record's contents follow from.
type spec struct {
	key       key
	version   version
	valueSize int32
}

// A record is what the service stores.
type record struct {
	version     version
	name, value string
	tags        []string
}

// offsets is the number of places in text at which a string may start.
const offsets = 1 << 16

// text is random letters. Every string of a record is a part of it, so that making
// or checking a record allocates nothing.
var text = textFor(usualLargest)

func textFor(largestValue int) string {
	random := rand.New(rand.NewPCG(1, 1))
	letters := make([]byte, offsets+largestValue)
	for i := range letters {
		letters[i] = 'a' + byte(random.IntN(26))
	}
	return string(letters)
}

// scramble is the output function of SplitMix64.
func scramble(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (s spec) hash() uint64 { return scramble(uint64(s.key)<<16 | uint64(s.version)) }

func (s spec) tags() int { return 1 + int(s.hash()%maxTags) }

// set makes r the record that s describes.
func (r *record) set(s spec) {
	hash := s.hash()
	next := func(size int) string {
		hash = scramble(hash)
		return text[hash%offsets:][:size]
	}
	r.version, r.name, r.value, r.tags = s.version, next(nameSize), next(int(s.valueSize)), r.tags[:0]
	for range s.tags() {
		r.tags = append(r.tags, next(tagSize))
	}
}

// clone returns a copy of r that shares no memory with it.
func (r *record) clone() *record {
	tags := make([]string, len(r.tags))
	for i, tag := range r.tags {
		tags[i] = strings.Clone(tag)
	}
	return &record{r.version, strings.Clone(r.name), strings.Clone(r.value), tags}
}

// A reply is a record that has been copied out of a store. Its buffers are used
// again, so every store copies the same bytes into it and none allocates to do so.
type reply struct {
	version     version
	name, value []byte
	tags        [][]byte
	decoded     record // for the store that must make a record first
}

// characters is either form in which a store keeps a string.
type characters interface{ string | []byte }

// setReply copies all of a record but its tags, and empties those.
func setReply[S characters](out *reply, v version, name, value S) {
	out.version = v
	out.name = append(out.name[:0], name...)
	out.value = append(out.value[:0], value...)
	out.tags = out.tags[:0]
}

// addTag copies one more tag, into the buffer that last had its place.
func addTag[S characters](out *reply, tag S) {
	n := len(out.tags)
	out.tags = slices.Grow(out.tags, 1)[:n+1]
	out.tags[n] = append(out.tags[n][:0], tag...)
}

func (r *record) copyTo(out *reply) {
	setReply(out, r.version, r.name, r.value)
	for _, tag := range r.tags {
		addTag(out, tag)
	}
}

func (r *record) equal(got *reply) bool {
	same := func(want string, got []byte) bool { return want == string(got) }
	return r.version == got.version && same(r.name, got.name) && same(r.value, got.value) &&
		slices.EqualFunc(r.tags, got.tags, same)
}

package main

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/allegro/bigcache"
)

// Both caches here append each write to a ring of bytes, and evict the oldest writes
// when it is full. They get heapkit's size limit, which is several times what the
// encoded records take. Even so, a record that is not replaced for long enough is
// evicted, and the table counts the misses.

// A buffer is room for one encoded record of the steady mix, on the stack.
type buffer [128]byte

func (k key) bytes() (b [8]byte) {
	binary.LittleEndian.PutUint64(b[:], uint64(k))
	return b
}

type bigStore struct{ cache *bigcache.BigCache }

func openBigcache(s settings) (store, error) {
	cache, err := bigcache.NewBigCache(bigcache.Config{
		Shards:           shards,
		LifeWindow:       math.MaxInt64,
		HardMaxCacheSize: int(s.limit() >> 20),
		// These two make the rings start at their full size, so that none is copied to grow.
		MaxEntriesInWindow: s.Records,
		MaxEntrySize:       int(s.limit()) / s.Records,
	})
	return bigStore{cache}, err
}

func (s bigStore) get(k key, out *reply) error {
	name := k.bytes()
	data, err := s.cache.Get(string(name[:]))
	if errors.Is(err, bigcache.ErrEntryNotFound) {
		return errMiss
	} else if err != nil {
		return err
	}
	return decode(data, out)
}

func (s bigStore) put(k key, r *record) error {
	var b buffer
	name := k.bytes()
	return s.cache.Set(string(name[:]), encode(b[:0], r))
}

type fastStore struct{ cache *fastcache.Cache }

func openFastcache(s settings) (store, error) {
	return fastStore{fastcache.New(int(s.limit()))}, nil
}

func (s fastStore) get(k key, out *reply) error {
	var b buffer
	name := k.bytes()
	data, ok := s.cache.HasGet(b[:0], name[:])
	if !ok {
		return errMiss
	}
	return decode(data, out)
}

func (s fastStore) put(k key, r *record) error {
	var b buffer
	name := k.bytes()
	s.cache.Set(name[:], encode(b[:0], r))
	return nil
}

// encode appends the version, and then each string behind its length.
func encode(data []byte, r *record) []byte {
	data = binary.LittleEndian.AppendUint16(data, uint16(r.version))
	data = appendString(appendString(data, r.name), r.value)
	for _, tag := range r.tags {
		data = appendString(data, tag)
	}
	return data
}

func appendString(data []byte, s string) []byte {
	return append(binary.AppendUvarint(data, uint64(len(s))), s...)
}

var errTruncated = errors.New("the encoded record is cut short")

func decode(data []byte, out *reply) error {
	if len(data) < 2 {
		return errTruncated
	}
	name, rest, _ := cutString(data[2:])
	value, rest, ok := cutString(rest)
	setReply(out, version(binary.LittleEndian.Uint16(data)), name, value)
	for len(rest) > 0 {
		var tag []byte
		tag, rest, ok = cutString(rest)
		addTag(out, tag)
	}
	if !ok {
		return errTruncated
	}
	return nil
}

// cutString splits off the first string. If that is incomplete, nothing is left.
func cutString(data []byte) (s, rest []byte, ok bool) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n) {
		return nil, nil, false
	}
	return data[n:][:size], data[n:][size:], true
}

package store

import (
	"encoding/binary"
	"errors"
	"testing"
)

// writer makes short writes to a store of one shard, and looks at the shard before it lets go of the lock.
type writer struct {
	*shard
	t    *testing.T
	keys uint32
}

func newWriter(t *testing.T) *writer {
	st, err := New(Options{MaxSize: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := errors.Join(st.Verify(), st.Close()); err != nil {
			t.Error(err)
		}
	})
	return &writer{shard: &st.shards[0], t: t}
}

func keyOf(n uint32) []byte { return binary.LittleEndian.AppendUint32(nil, n) }

// add sets a new key, and reports whether the write stayed on its processor to the end.
func (w *writer) add(size int) (stayed bool) {
	c := w.store.Begin()
	defer c.End()
	c.Seek(keyOf(w.keys))
	c.readClock()
	w.keys++
	r := record{hash: c.hash, key: c.Key, value: Encoded(make([]byte, size)), expires: Never}
	w.lockToWrite(c, &r)
	_, err := w.set(&r)
	stayed = w.isUnpreemptible
	w.unlock()
	if err != nil {
		w.t.Fatal(err)
	}
	return stayed
}

// fill adds the smallest entries until one is evicted, and counts the writes that did not stay.
func (w *writer) fill() (left int) {
	for w.Removals[Evicted] == 0 {
		if !w.add(1) {
			left++
		}
	}
	return left
}

func (w *writer) countReferenced() (n int) {
	for _, found := range w.table.all() {
		if found&referenced != 0 {
			n++
		}
	}
	return n
}

func TestAWriteThatSparesManyEntriesCanBePreempted(t *testing.T) {
	w := newWriter(t)
	if left := w.fill(); left > int(w.keys)/100 {
		t.Errorf("%d of %d ordinary writes left their processor", left, w.keys)
	}
	most, mostPinned := 0, 0
	for i := range 200 {
		if i%10 == 0 {
			for key := range w.keys {
				w.store.QuickGet(keyOf(key), make([]byte, 1), false)
			}
		}
		before := w.countReferenced()
		stayed := w.add(1)
		spared := before - w.countReferenced()
		most = max(most, spared)
		if stayed {
			mostPinned = max(mostPinned, spared)
		}
	}
	if most <= shortSteps || mostPinned > shortSteps {
		t.Errorf("a write spared %d entries, and one that could not be preempted spared %d", most, mostPinned)
	}
}

func TestAWriteThatSlidesEntriesCanBePreempted(t *testing.T) {
	w := newWriter(t)
	w.fill()
	slides := 0
	for i := range 20_000 {
		before := w.moving
		if stayed := w.add(i % 200); w.moving != before {
			slides++
			if stayed {
				t.Fatalf("write %d moved an entry, and stayed on its processor", i)
			}
		}
	}
	if slides == 0 {
		t.Error("no entry moved")
	}
}

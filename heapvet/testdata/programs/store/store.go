// Package store is a database with transactions.
package store

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"math/rand"
	"net/http"
	"slices"
	"sort"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

type account struct {
	owner   container.String
	balance int64
	history container.Vec[int64]
	digest  [16]byte
	hits    atomic.Int64
}

type bank struct {
	accounts container.Map[string, account]
	log      container.Vec[container.String]
	blob     gc.Field[gc.Bytes]
}

type DB struct {
	heap *gc.Heap
	root *gc.Root[bank]
	mu   sync.Mutex
}

type Tx struct {
	m  *gc.Mutator
	db *DB
	b  *bank
}

func (db *DB) Update(f func(*Tx) error) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.heap.Do(func(m *gc.Mutator) error { return f(&Tx{m, db, db.root.Get(m).In(m)}) })
}

func (tx *Tx) account(name string) *account { return tx.b.accounts.Put(tx.m, name) }
func (tx *Tx) Owner(name string) []byte     { return tx.account(name).owner.Bytes(tx.m) }

func (tx *Tx) yield() {
	tx.m.Safepoint()
	tx.b = tx.db.root.Get(tx.m).In(tx.m)
}

func (tx *Tx) reserve(n int) error { return tx.m.Reserve(gc.BytesSize(n)) }

func (db *DB) Transfer(from, to string, n int64) error {
	return db.Update(func(tx *Tx) error {
		a, b := tx.account(from), tx.account(to)
		b.balance += n
		a.balance -= n // want "container"
		return nil
	})
}

func (db *DB) Import(names []string) error {
	return db.Update(func(tx *Tx) error {
		for _, name := range names {
			a := tx.account(name)
			a.history.Append(tx.m, 0)
			tx.b.log.Push(tx.m).Set(tx.m, name)
			a.owner.Set(tx.m, name)
			tx.yield()
		}
		return nil
	})
}

func (db *DB) Rename(name, owner string) error {
	return db.Update(func(tx *Tx) error {
		if err := tx.reserve(len(owner)); err != nil {
			return err
		}
		tx.account(name).owner.Set(tx.m, owner) // want "safepoint"
		return nil
	})
}

func (db *DB) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var body []byte
	db.Update(func(tx *Tx) error {
		body = tx.Owner(r.URL.Path) // want "outlives"
		return nil
	})
	w.Write(body)
}

type View struct {
	Owner   string
	History []int64
	Digest  [16]byte
}

func (db *DB) View(name string) (v View, err error) {
	err = db.Update(func(tx *Tx) error {
		a := tx.account(name)
		v = View{a.owner.Get(tx.m), append([]int64(nil), a.history.Slice(tx.m)...), a.digest}
		return nil
	})
	return
}

func (db *DB) Serve(w io.Writer, name string) error {
	var v View
	db.Update(func(tx *Tx) error {
		a := tx.account(name)
		v = View{Owner: a.owner.Get(tx.m), History: a.history.Slice(tx.m)} // want "outlives"
		return nil
	})
	return json.NewEncoder(w).Encode(v)
}

func (db *DB) Digests() map[string][]byte {
	out := map[string][]byte{}
	db.Update(func(tx *Tx) error {
		for name, a := range tx.b.accounts.All(tx.m) {
			out[name] = a.digest[:] // want "outlives"
		}
		return nil
	})
	return out
}

func (db *DB) Counter(name string) (hit func()) {
	db.Update(func(tx *Tx) error {
		hits := &tx.account(name).hits
		hit = func() { hits.Add(1) } // want "outlives"
		return nil
	})
	return hit
}

func (db *DB) Begin() (leaked *Tx) {
	db.Update(func(tx *Tx) error { leaked = tx; return nil }) // want "outlives"
	return leaked
}

func (db *DB) Dump(w io.Writer) error {
	return db.heap.Do(func(m *gc.Mutator) (err error) {
		var buf bytes.Buffer
		var line []byte
		for i := 0; i < db.root.Get(m).In(m).log.Len() && err == nil; i++ {
			text := db.root.Get(m).In(m).log.At(m, i).Bytes(m)
			buf.Write(text)
			line = binary.AppendUvarint(line[:0], uint64(len(text)))
			line = fmt.Appendf(append(line, text...), "%s", text)
			m.Blocking(func() { w.Write(line); _, err = buf.WriteTo(w) })
		}
		return err
	})
}

func (db *DB) Upload(r io.Reader, n int) error {
	return db.heap.Do(func(m *gc.Mutator) (err error) {
		h := gc.NewHandle(m, gc.NewBytes(m, n))
		into := h.Get(m).In(m).Slice()
		m.Blocking(func() { _, err = io.ReadFull(r, into) }) // want "safepoint"
		db.root.Get(m).In(m).blob.Set(m, h.Get(m))
		return err
	})
}

func (db *DB) Download(w io.Writer) error {
	return db.heap.Do(func(m *gc.Mutator) (err error) {
		pin := m.Pin(db.root.Get(m).In(m).blob.Get().Ref())
		defer func() { pin.Release() }()
		r := bytes.NewReader(db.root.Get(m).In(m).blob.Get().In(m).Slice())
		m.Blocking(func() { _, err = io.Copy(w, r) })
		return err
	})
}

func (db *DB) Words(m *gc.Mutator) {
	lines := bufio.NewScanner(bytes.NewReader(db.root.Get(m).In(m).blob.Get().In(m).Slice()))
	for lines.Scan() { // want "safepoint"
		db.root.Get(m).In(m).log.Push(m).Set(m, lines.Text())
		m.Safepoint()
	}
}

func (db *DB) Richest(m *gc.Mutator) []string {
	type row struct {
		name string
		a    *account
	}
	var rows []row
	for name, a := range db.root.Get(m).In(m).accounts.All(m) {
		rows = append(rows, row{name, a})
	}
	sort.Slice(rows, func(i, j int) bool { return rows[i].a.balance > rows[j].a.balance })
	slices.SortFunc(rows, func(x, y row) int { return cmp.Compare(x.a.balance, y.a.balance) })
	m.Safepoint()
	var names []string
	for _, r := range rows {
		names = append(names, r.name)
	}
	slices.SortFunc(rows, func(x, y row) int { return strings.Compare(x.name, y.name) })
	slices.SortFunc(rows, func(x, y row) int { return cmp.Compare(x.a.balance, y.a.balance) }) // want "safepoint"
	return names
}

func (db *DB) Expire(m *gc.Mutator) {
	var names []string
	for name := range db.root.Get(m).In(m).accounts.All(m) {
		names = append(names, name)
	}
	b := db.root.Get(m).In(m)
	for i, name := range names {
		if i%100 == 0 {
			m.Safepoint()
			b = db.root.Get(m).In(m)
		}
		b.accounts.Delete(m, name)
	}
}

func (db *DB) Shuffle(m *gc.Mutator) {
	s := db.root.Get(m).In(m).log.Slice(m)
	rand.Shuffle(len(s), func(i, j int) { s[i], s[j] = s[j], s[i] }) // want "barrier"
}

func (db *DB) Move(m *gc.Mutator, from, to string) {
	accounts := &db.root.Get(m).In(m).accounts
	accounts.Put(m, to)
	*accounts.Get(m, to) = *accounts.Get(m, from) // want "barrier"
}

func (db *DB) Repeat(m *gc.Mutator, name string) {
	a := db.root.Get(m).In(m).accounts.Get(m, name)
	for i := range a.history.Slice(m) {
		a.history.Append(m, *a.history.At(m, i))
	}
	log := &db.root.Get(m).In(m).log
	log.At(m, 0).Share(m, log.Push(m)) // want "container"
}

func (db *DB) Stats(m *gc.Mutator) {
	db.mu.Lock() // want "lock"
	defer db.mu.Unlock()
	_ = db.root.Get(m)
}

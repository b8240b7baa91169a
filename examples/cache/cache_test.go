package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// open makes a cache in a small heap, which is verified when the test ends.
func open(t *testing.T, options gc.Options, capacity layout.Size, shards int) *cache {
	t.Helper()
	options.MaxSize = 1 << 20
	heap, err := gc.New(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := errors.Join(heap.Verify(), heap.Close()); err != nil {
			t.Error(err)
		}
	})
	c, err := newCache(heap, capacity, shards)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestAgreesWithAModel(t *testing.T) {
	const capacity = 1500
	c, random := open(t, gc.Options{Debug: true}, capacity, 1), rand.New(rand.NewPCG(1, 2))
	var order []string // the newest last
	values := map[string]string{}
	used := func() (sum layout.Size) {
		for key, value := range values {
			sum += cost(len(key), len(value))
		}
		return sum
	}
	for step := range 1000 {
		key := fmt.Sprint(random.IntN(20))
		if random.IntN(2) == 0 {
			values[key] = strings.Repeat(fmt.Sprint(step), random.IntN(50))
			if err := c.put(key, values[key]); err != nil {
				t.Fatal(err)
			}
		} else {
			want, present := values[key]
			if got, ok, err := c.get(key); err != nil || ok != present || got != want {
				t.Fatalf("step %d: %q %v %v, want %q %v", step, got, ok, err, want, present)
			}
		}
		if _, present := values[key]; present {
			order = append(slices.DeleteFunc(order, func(k string) bool { return k == key }), key)
		}
		for ; used() > capacity; order = order[1:] {
			delete(values, order[0])
		}
	}
}

func TestSharedOnEveryCollector(t *testing.T) {
	for _, collector := range gc.Collectors() {
		t.Run(collector.String(), func(t *testing.T) {
			c := open(t, gc.Options{Collector: collector}, 128<<10, 4)
			hits, err := load(c, 6, 3000)
			if stats := c.heap.Stats(); err != nil || hits < 6000 || stats.Collections == 0 {
				t.Errorf("%d hits, %d collections: %v", hits, stats.Collections, err)
			}
		})
	}
}

func TestAFailedPutChangesNothing(t *testing.T) {
	c := open(t, gc.Options{}, 4<<20, 1)
	if err := c.put("key", "old"); err != nil {
		t.Fatal(err)
	}
	for size, want := range map[int]error{2 << 20: gc.ErrOutOfMemory, 5 << 20: errTooLarge} {
		if err := c.put("key", strings.Repeat("x", size)); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		if value, _, err := c.get("key"); value != "old" {
			t.Errorf("then %.20q, %v", value, err)
		}
	}
}

func TestRun(t *testing.T) {
	var out strings.Builder
	if err := run(&out, 1<<20, 2, 100); err != nil || !strings.Contains(out.String(), " hits in 200 requests\n") {
		t.Errorf("%v after %q", err, &out)
	}
}

package container_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/codec"
)

// within calls f with a new object of type T.
func within[T any](heap *gc.Heap, f func(*gc.Mutator, *T)) error {
	return heap.Do(func(m *gc.Mutator) error {
		f(m, must(gc.Register[T](heap)).New(m).In(m))
		return nil
	})
}

// inRoot calls f with the object in a named root, which it makes if there is none.
func inRoot[T any](heap *gc.Heap, name string, f func(*gc.Mutator, *T)) error {
	return heap.Do(func(m *gc.Mutator) error {
		root, err := gc.NamedRoot[T](m, name)
		if err != nil {
			return err
		}
		if root.Get(m).IsNil() {
			root.Set(m, must(gc.Register[T](heap)).New(m))
		}
		f(m, root.Get(m).In(m))
		return nil
	})
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %v and %q", err, kind, text)
	}
}

// letter is an ordinary Go value.
type letter struct {
	Text    string
	Sent    time.Time
	To      []string
	Headers map[string]int
	reply   *letter
}

func TestABoxRefusesAValueAndStaysAsItWas(t *testing.T) {
	heap, kept := newHeap(t, gc.Options{MaxSize: 256 << 10}), letter{Text: "kept"}
	use := func(f func(*gc.Mutator, *container.Box[letter])) error { return inRoot(heap, "box", f) }
	check(t, use(func(m *gc.Mutator, b *container.Box[letter]) { b.Set(m, kept) }))
	ring, piece := &letter{}, strings.Repeat("x", 1<<20)
	ring.reply = ring
	huge := letter{To: make([]string, 5000)}
	for i := range huge.To {
		huge.To[i] = piece
	}
	for _, c := range []struct {
		value letter
		kind  error
		text  string
	}{
		{*ring, gc.ErrBadType, "field reply leads back to itself"},
		{letter{Text: piece}, gc.ErrOutOfMemory, "no room"},
		{huge, gc.ErrBadSize, "past 4 GiB"},
	} {
		wantError(t, use(func(m *gc.Mutator, b *container.Box[letter]) { b.Set(m, c.value) }), c.kind, c.text)
		check(t, use(func(m *gc.Mutator, b *container.Box[letter]) {
			if got := b.Get(m); !reflect.DeepEqual(got, kept) {
				t.Errorf("after %q the box holds %.100v", c.text, got.Text)
			}
		}))
	}
}

func TestABoxRefusesAType(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	type job struct{ Steps []struct{ Run func() } }
	_, err := gc.Register[container.Map[string, container.Box[job]]](heap)
	wantError(t, err, gc.ErrBadType, "field Steps[].Run is a func()")
	_, err = gc.Register[container.Box[struct{ Name container.String }]](heap)
	wantError(t, err, gc.ErrBadType, "field Name is a container.String")
	for _, own := range []reflect.Type{
		reflect.TypeFor[gc.Ptr[int]](), reflect.TypeFor[gc.Field[int]](), reflect.TypeFor[*gc.Root[int]](), reflect.TypeFor[gc.Word](),
	} {
		if _, err := codec.For(own); err == nil || !strings.Contains(err.Error(), "the collector does not look inside a Box") {
			t.Errorf("%v: got %v", own, err)
		}
	}
	err = heap.Do(func(m *gc.Mutator) error {
		new(container.Box[job]).Cost(m, job{})
		return nil
	})
	wantError(t, err, gc.ErrBadType, "field Steps[].Run")
}

func TestADamagedBoxEndsTheDo(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	err := heap.Do(func(m *gc.Mutator) error {
		p := must(gc.Register[container.Box[string]](heap)).New(m)
		p.In(m).Set(m, "text")
		m.Data(m.Load(p.Ref(), 12))[0]++
		return errors.New(p.In(m).Get(m))
	})
	wantError(t, err, gc.ErrCorrupt, "a Box of string")
}

func TestABoxIsBoundToItsForm(t *testing.T) {
	path, heap := filepath.Join(t.TempDir(), "box.heap"), newHeap(t, gc.Options{})
	{
		type item struct{ Count, Price int32 }
		check(t, inRoot(heap, "box", func(m *gc.Mutator, b *container.Box[item]) { b.Set(m, item{1, 2}) }))
	}
	check(t, heap.Save(path))
	open := func() *gc.Heap {
		opened := must(gc.Open(path, gc.Options{}))
		t.Cleanup(func() { opened.Close() })
		return opened
	}
	{
		type item struct{ Price, Count int32 }
		check(t, inRoot(open(), "box", func(m *gc.Mutator, b *container.Box[item]) {
			if got := b.Get(m); got != (item{Count: 1, Price: 2}) {
				t.Errorf("got %+v", got)
			}
		}))
	}
	type item struct{ Count, Price int64 }
	_, err := gc.Register[container.Box[item]](open())
	wantError(t, err, gc.ErrBadType, "Price")
}

func TestABoxAllocatesLittleOnGosHeap(t *testing.T) {
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, b *container.Box[letter]) {
		value := letter{Text: "text", Sent: time.Now(), To: []string{"one", "two", "three"}}
		var got letter
		for what, c := range map[string]struct {
			most float64
			f    func()
		}{
			"Set":     {0, func() { b.Set(m, value) }},
			"Get":     {2, func() { got = b.Get(m) }},
			"GetInto": {1, func() { b.GetInto(m, &got) }},
		} {
			b.Set(m, value)
			if n := testing.AllocsPerRun(100, c.f); n > c.most && !container.RaceEnabled {
				t.Errorf("%s allocates %v times", what, n)
			}
		}
		if new(container.Box[letter]).GetInto(m, &got); !reflect.DeepEqual(got, letter{}) {
			t.Errorf("the zero Box holds %v", got)
		}
	}))
}

func ExampleBox() {
	type User struct {
		Name  string
		Roles []string
		Seen  map[string]time.Time
	}
	heap, _ := gc.New(gc.Options{})
	defer heap.Close()
	directories, _ := gc.Register[container.Map[string, container.Box[User]]](heap)
	err := heap.Do(func(m *gc.Mutator) error {
		users := directories.New(m).In(m)
		users.Store(m, "ada", func(box *container.Box[User]) {
			box.Set(m, User{Name: "Ada", Roles: []string{"admin"}})
		})
		fmt.Printf("%+v\n", users.Get(m, "ada").Get(m))
		return nil
	})
	fmt.Println(err)
	// Output:
	// {Name:Ada Roles:[admin] Seen:map[]}
	// <nil>
}

package typemap

import (
	"reflect"
	"sync"
	"testing"
)

func TestEveryTypeIsFoundWhileOthersAreAdded(t *testing.T) {
	const goroutines, each = 4, 200
	var m Map[int]
	var group sync.WaitGroup
	for g := range goroutines {
		group.Go(func() {
			typeOf := func(i int) reflect.Type { return reflect.ArrayOf(g*each+i, reflect.TypeFor[byte]()) }
			for i := range each {
				if got := m.Get(typeOf(i)); got != 0 {
					t.Errorf("a type that was not added has %d", got)
				}
				m.Add(typeOf(i), i+1)
				if got := m.Get(typeOf(i / 2)); got != i/2+1 {
					t.Errorf("type %d has %d", i/2, got)
				}
			}
		})
	}
	group.Wait()
}

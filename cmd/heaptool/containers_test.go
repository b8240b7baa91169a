package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

type (
	member  struct{ name container.String }
	receipt struct{ Note string }
	point   struct{ x, y int16 }
	tenant  struct {
		ID   int
		Name string
	}

	store struct {
		accounts container.Map[string, gc.Field[member]]
		places   container.Map[point, container.String]
		sorted   container.OrderedMap[string, container.Vec[container.String]]
		numbered container.OrderedMap[int32, container.String]
		receipts container.Vec[container.Box[receipt]]
		tenants  container.Map[tenant, container.String]
	}
)

const longKey = "a key that is too long to lie in its entry"

// saveStore saves a heap with every container, and enough accounts for a Map to have a directory.
func saveStore(t *testing.T, accounts int) string {
	heap, err := gc.New(gc.Options{Collector: gc.Compact, MaxSize: 64 << 20})
	if err != nil {
		t.Fatal(err)
	}
	defer heap.Close()
	stores, err := gc.Register[store](heap)
	people, err2 := gc.Register[member](heap)
	path := filepath.Join(t.TempDir(), "store.heap")
	err = errors.Join(err, err2, heap.Do(func(m *gc.Mutator) error {
		root, err := gc.NamedRoot[store](m, "shop")
		root.Set(m, stores.New(m))
		s := root.Get(m).In(m)
		for i := range accounts {
			a := people.New(m)
			a.In(m).name.Set(m, fmt.Sprintf("name %d.", i))
			s.accounts.Put(m, fmt.Sprint("user-", i)).Set(m, a)
		}
		s.accounts.Put(m, longKey)
		s.tenants.Put(m, tenant{7, "acme"}).Set(m, "of a tenant")
		s.places.Put(m, point{3, -4}).Set(m, "the harbour")
		for i := range 500 {
			s.sorted.Put(m, fmt.Sprint("a rather long key ", i)).Push(m).Set(m, fmt.Sprintf("sorted %d.", i))
			s.numbered.Put(m, int32(-i)).Set(m, fmt.Sprintf("numbered %d.", i))
			s.receipts.Push(m).Set(m, receipt{fmt.Sprintf("receipt %d.", i)})
		}
		return err
	}), heap.Collect(), heap.Save(path))
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// addressOfText returns the address of the one object that contains text.
func addressOfText(t *testing.T, file, text string) string {
	t.Helper()
	found := succeed(t, "walk", file, "--string", text)
	if strings.Count(found, "\n") != 1 {
		t.Fatalf("%q is in:\n%s", text, found)
	}
	return strings.Fields(found)[0]
}

func TestContainersAppearAsDeclared(t *testing.T) {
	file := saveStore(t, 20000)
	for text, want := range map[string][]string{
		"name 12345.":   {`.accounts["user-12345"]`, ".name", `String "name 12345."`},
		"the harbour":   {".places[{3, -4}]"},
		"sorted 77.":    {`.sorted["a rather long key 77"][0]`},
		"numbered 321.": {".numbered[-321]"},
		"receipt 9.":    {".receipts[9]", "Box[receipt]"},
		longKey:         {".accounts.<keys>", "string keys of a map"},
		"of a tenant":   {`.tenants[{7, "acme"}]`},
		"acme":          {".tenants.<keys>", "string keys of a map"},
	} {
		wantContains(t, succeed(t, "path", file, addressOfText(t, file, text)), want...)
	}
	steps := succeedJSON[pathJSON](t, "path", file, addressOfText(t, file, "name 7.")).Steps
	if entry := steps[len(steps)-3]; entry.Key != `"user-7"` || !strings.HasPrefix(entry.Class, "container.entry[") {
		t.Errorf("got %+v", steps)
	}

	var holders []string
	for _, s := range succeedJSON[[]suspectJSON](t, "suspects", file) {
		holders = append(holders, s.Holder)
	}
	if got := strings.Join(holders, " "); got != "shop.accounts shop.sorted shop.numbered shop.receipts" {
		t.Errorf("the suspects are %s", got)
	}
	wantContains(t, succeed(t, "suspects", file), "Map[string, member]", "OrderedMap[string, Vec[String]]", "OrderedMap[int32, String]", "Vec[Box[receipt]]")
	wantContains(t, succeed(t, "path", file, "--class", "member"), "20,000", ".accounts[*]")
	for _, args := range [][]string{
		{"suspects"}, {"stats"}, {"top"}, {"top", "--by", "class"}, {"walk"}, {"walk", "--class", "Map[string,member]"},
		{"path", "--class", "byte[]"}, {"diff", saveStore(t, 5)},
	} {
		if out := succeed(t, append(args, file)...); out == "" || strings.Contains(out, "container.") {
			t.Errorf("%q prints:\n%.2000s", args, out)
		}
	}
	wantContains(t, succeed(t, "dump", file, addressOfText(t, file, "receipt 9.")), `Note: "receipt 9."`)
}

func TestAMapsTablesShareARow(t *testing.T) {
	const name = "Map[string, member]"
	file, small := saveStore(t, 20000), saveStore(t, 5)
	for _, args := range [][]string{{"stats"}, {"top"}, {"top", "--by", "class"}, {"diff", small}, {"diff", "--by", "retained", small}} {
		if out := succeed(t, append(args, file)...); strings.Count(out, name) != 1 {
			t.Errorf("%q prints:\n%s", args, out)
		}
	}
	accounts := succeedJSON[[]suspectJSON](t, "suspects", file)[0].Address
	wantContains(t, succeed(t, "top", file, "--under", accounts, "--limit", "0"), `shop.accounts["user-19999"]`)
	if stored := succeed(t, "stats", file, "--json"); !strings.Contains(stored, "container.directory[") {
		t.Errorf("JSON has lost the heap's own classes:\n%s", stored)
	}
}

func TestSmallMapShowsItsKeys(t *testing.T) {
	file := saveStore(t, 5)
	wantContains(t, succeed(t, "path", file, addressOfText(t, file, "name 3.")), `.accounts["user-3"]`)
}

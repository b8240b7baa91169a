package main

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/cache"
	"github.com/heapkit/heapkit/cmd/internal/values"
	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// saveRoot saves a heap whose named root leads to a T that fill has filled in.
func saveRoot[T any](tb testing.TB, name string, fill func(*gc.Mutator, gc.Ptr[T])) string {
	tb.Helper()
	heap, path := must(gc.New(gc.Options{MaxSize: 4 << 30})), filepath.Join(tb.TempDir(), "root.heap")
	defer heap.Close()
	err := heap.Do(func(m *gc.Mutator) error {
		p := must(gc.Register[T](heap)).New(m)
		must(gc.NamedRoot[T](m, name)).Set(m, p)
		fill(m, p)
		return nil
	})
	if err := errors.Join(err, heap.Verify(), heap.Save(path)); err != nil {
		tb.Fatal(err)
	}
	return path
}

func TestGetFollowsAPath(t *testing.T) {
	file := saveStore(t, 20000)
	for path, want := range map[string]string{
		`shop.accounts["user-12345"]`:                  `{"name":"name 12345."}`,
		`shop.accounts["user-\x31"].name`:              `"name 1."`,
		`shop.accounts["` + longKey + `"]`:             `null`,
		`shop.places[{3,-4}]`:                          `"the harbour"`,
		`shop.places`:                                  `[{"key":{"x":3,"y":-4},"value":"the harbour"}]`,
		`shop.sorted["a rather long key 77"][0]`:       `"sorted 77."`,
		`shop.numbered[-321]`:                          `"numbered 321."`,
		`shop.receipts[9].Note`:                        `"receipt 9."`,
		`shop.tenants[{7, "acme"}]`:                    `"of a tenant"`,
		addressOfText(t, file, "receipt 9.") + ".Note": `"receipt 9."`,
	} {
		wantText(t, succeed(t, "get", file, path, "--json"), want)
	}
	wantText(t, succeed(t, "get", file, `shop.accounts["user-7"]`), "{\n  name: \"name 7.\"\n}")
}

func TestGetReadsASavedCache(t *testing.T) {
	const entries = 5000 // several pages
	c, file := must(cache.New(cache.Options[string, []string]{MaxSize: 4 << 20})), filepath.Join(t.TempDir(), "cache.heap")
	for i := range entries {
		must(0, c.Set(fmt.Sprint("key ", i), []string{fmt.Sprintf("value %d.", i), "and some more text"}))
	}
	must(0, errors.Join(c.Save(file), c.Close()))
	wantText(t, succeed(t, "get", file, `cache["key 77"].Value[0]`, "--json"), `"value 77."`)
	wantContains(t, succeed(t, "walk", file, "--string", "value 4321."), `cache["key 4321"].Value[0]`)
	wantContains(t, succeed(t, "verify", file), "ok")
	var all map[string]json.RawMessage
	if err := json.Unmarshal([]byte(succeed(t, "get", file, "cache", "--json")), &all); err != nil || len(all) != entries {
		t.Errorf("got %d entries: %v", len(all), err)
	}
}

func TestAWrongPathGetsTheRightNames(t *testing.T) {
	file := saveStore(t, 500)
	for path, want := range map[string]string{
		"store":                                 "The roots are shop",
		"shop.place":                            "shop has no .place. It has .places, .accounts, .numbered, .receipts, .sorted, .tenants",
		`shop.accounts["user-499x"]`:            `It has ["user-499"], ["user-49"], ["user-490"]`,
		`shop.accounts.name`:                    "and 461 more",
		"shop.receipts[500]":                    "It has [0] to [499]",
		"shop.receipts[0].Note.x":               "shop.receipts[0].Note is a single value",
		`shop.accounts["` + longKey + `"].name`: "is nil",
		`shop.accounts["open`:                   "does not begin with a step",
		"0x10008":                               "no object begins at 0x10008",
	} {
		refuse(t, exitFailure, want, "get", file, path)
	}
	whole := must(os.ReadFile(file))
	refuse(t, exitFailure, "cut off", "get", storeBytes(t, file, whole[:len(whole)/2]), "shop")
	refuse(t, exitFailure, "heaptool dump", "get", storeBytes(t, file, []byte("JAVA PROFILE 1.0.2\x00")), "shop")
}

func TestWalkFindsWholeKeysWithTheirPaths(t *testing.T) {
	file := saveStore(t, 20000)
	for text, want := range map[string]string{
		"user-12345":          `"user-12345"  in the key of shop.accounts["user-12345"]`,
		"too long":            `in the key of shop.accounts["` + longKey + `"]`,
		"rather long key 477": `in the key of shop.sorted["a rather long key 477"]`,
		"acme":                `"acme"  in the key of shop.tenants[{7, "acme"}]`,
		"receipt 9.":          `"receipt 9."  at shop.receipts[9].Note`,
		"name 7.":             `"name 7."  at shop.accounts["user-7"].name`,
	} {
		if got := succeed(t, "walk", file, "--string", text); strings.Count(got, "\n") != 1 || !strings.HasSuffix(got, want+"\n") {
			t.Errorf("%q is found as:\n%s", text, got)
		}
	}
	wantContains(t, succeed(t, "walk", file, "--string", "user-12345", "--json"), `"text":"user-12345","path":"shop.accounts[\"user-12345\"]","is_key":true}`)
}

type link struct {
	Next, Other gc.Field[link]
	Data        gc.Field[gc.Bytes]
}

func TestGetLabelsSharedObjectsAndCycles(t *testing.T) {
	file := saveRoot(t, "a.b", func(m *gc.Mutator, p gc.Ptr[link]) {
		next, data := must(gc.Register[link](m.Heap())).New(m), gc.NewBytes(m, 2)
		copy(data.In(m).Slice(), "hi")
		p.In(m).Next.Set(m, next)
		p.In(m).Data.Set(m, data)
		next.In(m).Other.Set(m, p)
		next.In(m).Data.Set(m, data)
	})
	root := strings.Fields(succeed(t, "get", file, "a.b"))[0]
	anonymous := strings.NewReplacer(root, "ROOT", addressOfText(t, file, "hi"), "DATA")
	wantText(t, anonymous.Replace(succeed(t, "get", file, "a.b", "--json")),
		`{"$id":"ROOT","Next":{"Next":null,"Other":{"$ref":"ROOT"},"Data":{"$id":"DATA","$value":"aGk="}},"Other":null,"Data":{"$ref":"DATA"}}`)
	wantContains(t, anonymous.Replace(succeed(t, "get", file, "a.b")), "Other: -> ROOT", `Data: DATA "hi"`, "Data: -> DATA")
}

func TestGetWritesALongListInPieces(t *testing.T) {
	const length = 2*values.MaxDepth + 5
	file := saveRoot(t, "list", func(m *gc.Mutator, p gc.Ptr[link]) {
		for range length - 1 {
			next := must(gc.Register[link](m.Heap())).New(m)
			p.In(m).Next.Set(m, next)
			p = next
		}
	})
	type piece struct {
		ID   string `json:"$id"`
		Ref  string `json:"$ref"`
		Next *piece
	}
	count, awaited := 0, ""
	for line := range strings.Lines(succeed(t, "get", file, "list", "--json")) {
		p := new(piece)
		if err := json.Unmarshal([]byte(line), p); err != nil || p.ID != awaited {
			t.Fatalf("got %q for %q: %v", p.ID, awaited, err)
		}
		for awaited = ""; p != nil; p = p.Next {
			if awaited = p.Ref; awaited == "" {
				count++
			}
		}
	}
	if count != length {
		t.Errorf("%d of %d links were written", count, length)
	}
}

func TestGetLosesNothingThatJSONLacks(t *testing.T) {
	type odd struct {
		Floats [3]float64
		Wave   complex64
		Texts  container.Map[string, container.String]
	}
	file := saveRoot(t, "odd", func(m *gc.Mutator, p gc.Ptr[odd]) {
		p.In(m).Floats, p.In(m).Wave = [3]float64{math.NaN(), math.Inf(-1), math.Copysign(0, -1)}, 1+2i
		p.In(m).Texts.Put(m, "\xff\"").Set(m, "é\x1b\u202e\U000e0001\n")
	})
	wantText(t, succeed(t, "get", file, "odd", "--json"),
		`{"Floats":["NaN","-Inf",-0],"Wave":[1,2],"Texts":{"\udcff\"":"é\u001b\u202e\udb40\udc01\n"}}`)
}

type nest struct{ Inner container.Vec[nest] }

func TestGetRefusesAContainerThatHoldsItself(t *testing.T) {
	file := saveRoot(t, "nest", func(m *gc.Mutator, p gc.Ptr[nest]) {
		reflect.ValueOf(p.In(m).Inner.Push(m)).Elem().Set(reflect.ValueOf(p.In(m)).Elem())
		m.Collect()
	})
	refuse(t, exitFailure, "one is a copy", "get", file, "nest", "--json")
}

// shelf is the type of a root in the snapshots that package container keeps of each version.
type shelf struct {
	Title   container.String
	Numbers container.Vec[int32]
	Boxes   container.Vec[gc.Field[struct{ N int }]]
	Lines   container.Vec[container.String]
	Counts  container.Map[int64, int]
	Lists   container.Map[string, container.Vec[uint16]]
	Tables  container.Map[string, container.Map[uint8, container.String]]
}

// exported returns what JSON should hold of a shelf.
func (s *shelf) exported(m *gc.Mutator) object {
	var boxes, lines, counts array
	for _, b := range s.Boxes.All(m) {
		boxes = append(boxes, object{"N": b.Get().In(m).N})
	}
	for _, line := range s.Lines.All(m) {
		lines = append(lines, line.Get(m))
	}
	for key, n := range s.Counts.All(m) {
		counts = append(counts, object{"key": key, "value": *n})
	}
	lists, tables := object{}, object{}
	for key, list := range s.Lists.All(m) {
		lists[key] = append([]uint16{}, list.Slice(m)...)
	}
	for key, table := range s.Tables.All(m) {
		pairs := array{}
		for key, text := range table.All(m) {
			pairs = append(pairs, object{"key": key, "value": text.Get(m)})
		}
		tables[key] = pairs
	}
	return object{"Title": s.Title.Get(m), "Numbers": s.Numbers.Slice(m), "Boxes": boxes, "Lines": lines, "Counts": counts, "Lists": lists, "Tables": tables}
}

func unpackKept(t *testing.T, name string) string {
	packed := must(os.Open("../../container/testdata/" + name + ".heap.gz"))
	defer packed.Close()
	return storeBytes(t, filepath.Join(t.TempDir(), name), must(io.ReadAll(must(gzip.NewReader(packed)))))
}

func TestGetReadsEveryVersion(t *testing.T) {
	for _, version := range []string{"v1", "v2", "v3"} {
		file := unpackKept(t, version)
		heap := must(gc.Open(file, gc.Options{Schema: gc.Schema{"shelf": reflect.TypeFor[shelf]()}, Changes: []gc.Change{gc.Drop[shelf]("Places")}}))
		err := heap.Do(func(m *gc.Mutator) error {
			for field, want := range must(gc.NamedRoot[shelf](m, "shelf")).Get(m).In(m).exported(m) {
				wantJSON(t, succeed(t, "get", file, "shelf."+field, "--json"), want)
			}
			return nil
		})
		if err := errors.Join(err, heap.Verify(), heap.Close()); err != nil {
			t.Fatal(err)
		}
	}
	byText := object{}
	for i := range 300 {
		byText[fmt.Sprint(i)] = uint8(i)
	}
	wantJSON(t, succeed(t, "get", unpackKept(t, "v2"), "divided.ByText", "--json"), byText)
	file := unpackKept(t, "v2-types")
	wantContains(t, succeed(t, "get", file, "ledger", "--json"), `{"Audit":{"Created":1,"Changed":2},"Grid":[1,2,3,4,5,6],"Waves":[0,0,1,2],"Pad":[{},{}],"Years":41,`)
	wantText(t, succeed(t, "get", file, "ledger.Report.Link.User.username"), `"ada"`)
}

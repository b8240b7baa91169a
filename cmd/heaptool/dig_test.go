package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func TestSuspectsOfASnapshot(t *testing.T) {
	file := saveHeap(t, heaptest.Sample(t).Heap)
	wantText(t, succeed(t, "suspects", file, "--limit", "1"), `
10 reachable objects in 288 B

1. global root to Object[]: 152 B (52.8%) in 5 objects
   made of  64 B  2  byte[]
            32 B  1  Object[]
            32 B  1  Stack
            24 B  1  Ephemeron
   path     global root  0x10180  Object[]

Left out:
  136 B in 1 more suspect, past --limit
  24 B in 1 object that no root leads to: garbage`)
	if got := heaptool("suspects", file, "--json"); got.stderr != "heaptool: left out: 24 B in 1 object that no root leads to: garbage\n" {
		t.Errorf("got %q", got.stderr)
	}
	wantText(t, succeed(t, "suspects", saveHeap(t, heaptest.New(t).Heap), "--json"), "[]")
}

func TestStaticComesBeforeLocal(t *testing.T) {
	const file = "testdata/local-hides-static.hprof"
	array := succeedJSON[[]topObjectJSON](t, "top", file)[0].Address
	if out := succeed(t, "path", file, array); !strings.HasPrefix(out, "Cache.ALL[0]\n") || !strings.Contains(out, "Also held by Java frame root") {
		t.Errorf("got:\n%s", out)
	}
	if s := succeedJSON[[]suspectJSON](t, "suspects", file)[0]; s.Holder != "Cache.ALL" || s.Retained != 1040 {
		t.Errorf("got %+v", s)
	}
	if got := succeedJSON[[]referrerJSON](t, "path", file, array, "--referrers"); len(got) != 2 || got[0].Holder != "Cache.ALL" || got[1].RootKind != "Java frame" {
		t.Errorf("got %+v", got)
	}
}

// saveList saves a list of 1,000 nodes, and returns the address of the last one's item.
func saveList(t *testing.T) (file, last string) {
	b := heaptest.New(t)
	node := b.Struct("app.List$Node", layout.Field{Name: "next", Type: layout.Reference}, layout.Field{Name: "item", Type: layout.Reference})
	item := b.Bytes("last")
	head := b.Object(node, layout.Nil, item)
	for range 999 {
		head = b.Object(node, head, b.Bytes("same"))
	}
	b.Root("queue", head)
	b.Root("weak", b.Object(b.Struct("other.Node", layout.Field{Name: "to", Type: layout.Weak}), b.Object(node, layout.Nil, item)))
	return saveHeap(t, b.Heap), item.String()
}

func TestLongListsAreFolded(t *testing.T) {
	file, last := saveList(t)
	wantText(t, succeed(t, "path", file, last), `
named root "queue"  0x1bb68  app.List$Node
  .next, 999 times  0x10018  app.List$Node
  .item             0x10000  byte[] "last"`)
	if lines, steps := strings.Count(succeed(t, "path", file, last, "--unfold"), "\n"), len(succeedJSON[pathJSON](t, "path", file, last).Steps); lines != 1001 || steps != 1001 {
		t.Errorf("%d lines and %d steps", lines, steps)
	}
	wantContains(t, succeed(t, "top", file, "--limit", "1"), "0x1bb68  app.List$Node (chain of 992)  queue\n", "24 B in 1 object that only weak references lead to")
	wantContains(t, succeed(t, "top", file, "--limit", "0"), `"last"`, "queue.next….item")
	wantText(t, succeed(t, "path", file, "--class", "byte[]"), `
1,000 reachable objects of the class, in 23 KiB

OBJECTS   BYTES  EXAMPLE  PATH                CLASS
  1,000  24,000  0x1bb68  named root "queue"  app.List$Node
  1,000  24,000  0x1bb50    .item             byte[]`)
}

func TestReferrersAndChildren(t *testing.T) {
	file, last := saveList(t)
	wantText(t, succeed(t, "path", file, last, "--referrers"), `
0x10000 byte[] "last" is referred to by 2 fields and 0 roots

ADDRESS  REFERRER       FIELD  ITS HOLDER
0x10018  app.List$Node  .item  queue.next….next
0x1bb80  app.List$Node  .item  (unreachable)`)
	wantContains(t, succeed(t, "path", file, "0x1bb80", "--referrers"), ".to (weak)")
	refuse(t, exitFailure, "only weak references", "top", file, "--under", "0x1bb80")
	wantText(t, succeed(t, "top", file, "--under", "0x1bb68", "--limit", "1"), `
0x1bb68 app.List$Node retains 47 KiB, and immediately dominates 2 objects

RETAINED  SHARE  SHALLOW  ADDRESS  OBJECT         HOLDER
  47,952  99.9%       24  0x1bb38  app.List$Node  queue.next

Left out:
  24 B under 1 more object, past --limit`)
	wantContains(t, succeed(t, "top", file, "--duplicates"), `23,952     999  0x10030  byte[] "same"`)
}

func TestSimpleClassNames(t *testing.T) {
	file, _ := saveList(t)
	for _, name := range []string{"List$Node", "List.Node", "app.List.Node"} {
		wantContains(t, succeed(t, "top", file, "--class", name), "1,000 reachable objects of the class", "1 object of the class that no root retains")
	}
	wantContains(t, succeed(t, "walk", file, "--class", "Node"), "other.Node")
	b := heaptest.New(t)
	b.Struct("java.util.Date")
	b.Struct("java.sql.Date")
	refuse(t, exitFailure, `2 classes called "Date": java.sql.Date and java.util.Date`, "path", saveHeap(t, b.Heap), "--class", "Date")
}

func TestDiggingMisused(t *testing.T) {
	file, last := saveList(t)
	refuse(t, exitUsage, "exclude each other", "top", file, "--by", "class", "--duplicates")
	refuse(t, exitUsage, "exclude each other", "path", file, last, "--referrers", "--unfold")
	refuse(t, exitUsage, "place of ADDRESS", "path", file, last, "--class", "Node")
	refuse(t, exitUsage, "not an address", "top", file, "--under", "queue")
	refuse(t, exitUsage, "class, retained or holder", "diff", file, file, "--by", "size")
	refuse(t, exitFailure, "has no threads", "top", file, "--by", "thread")
	refuse(t, exitFailure, "has no loaders", "top", file, "--by", "loader")
}

func TestDiffPairsLambdasOfTwoRuns(t *testing.T) {
	save := func(counts map[string]int) string {
		b := heaptest.New(t)
		for name, count := range counts {
			for k := b.Struct(name); count > 0; count-- {
				b.Roots = append(b.Roots, walker.Root{Kind: walker.RootGlobal, Ref: b.Object(k)})
			}
		}
		return saveHeap(t, b.Heap)
	}
	before := save(map[string]int{"A$$Lambda$1+0x7f01": 200, "B$$Lambda$2/123": 5, "C$$Lambda+0x01": 1, "C$$Lambda+0x02": 9, "D$$Lambda$3+0x03": 4})
	after := save(map[string]int{"A$$Lambda$1+0x7e99": 200, "B$$Lambda$7/456": 5, "C$$Lambda+0x0a": 9, "C$$Lambda+0x0b": 1, "D$$Lambda$3+0x04": 6})
	if got := fmt.Sprint(succeedJSON[[]growth](t, "diff", before, after)); got != "[{D$$Lambda$3+0x04 6 96 2 32}]" {
		t.Errorf("by class: got %s", got)
	}
	wantContains(t, succeed(t, "diff", before, after, "--by", "retained"), "+32  D$$Lambda$3+0x04\n    221      +2")
	wantContains(t, succeed(t, "diff", before, after, "--by", "holder"), "+32  6 global roots to D$$Lambda$3+0x04\n    221      +2")
	wantContains(t, succeed(t, "diff", before, before, "--by", "holder"), "no holder changed")
}

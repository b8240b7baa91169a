package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// saveHeap writes h, sound or not, and returns the file's path.
func saveHeap(tb testing.TB, h *walker.Heap) string {
	tb.Helper()
	f, err := os.Create(filepath.Join(tb.TempDir(), "test.heap"))
	if err != nil {
		tb.Fatal(err)
	}
	defer f.Close()
	if err := heapfile.WriteSparse(f, h); err != nil {
		tb.Fatal(err)
	}
	return f.Name()
}

// wantText compares output line by line, ignoring the widths of columns.
func wantText(tb testing.TB, got, want string) {
	tb.Helper()
	same := func(a, b string) bool { return slices.Equal(strings.Fields(a), strings.Fields(b)) }
	if !slices.EqualFunc(strings.Split(strings.TrimSpace(got), "\n"), strings.Split(strings.TrimSpace(want), "\n"), same) {
		tb.Errorf("got:\n%s\nwant:%s", got, want)
	}
}

func TestStats(t *testing.T) {
	h := heaptest.Sample(t).Heap
	file := saveHeap(t, h)
	wantText(t, succeed(t, "stats", file, "--limit", "2"), `
test heap: 11 objects of 5 classes in 312 B

SPACE    START      END  OBJECTS   USED  FREE  CAPACITY
main   0x10000  0x100c8        6  160 B  40 B     200 B
empty  0x100c8  0x100c8        0    0 B   0 B       0 B
young  0x10108  0x101a8        5  152 B   8 B   1.0 MiB

OBJECTS  BYTES  SHARE  CLASS
      6    160  51.3%  byte[]
      2     64  20.5%  Node
      3     88  28.2%  (3 more classes)

48 B free in 2 chunks, the largest 40 B; fragmentation 16.7%

CHUNKS  BYTES  SHARE  AT LEAST
     1      8  16.7%       8 B
     1     40  83.3%      32 B`)

	var account strings.Builder
	if err := writeAccount(&account, h); err != nil || account.String() != succeed(t, "stats", file) {
		t.Errorf("the account of the heap differs from that of its file (%v):\n%s", err, account.String())
	}
	got := succeedJSON[map[string]any](t, "stats", file)
	firstClass := map[string]any{"name": "byte[]", "count": 6.0, "bytes": 160.0}
	if got["objects"] != 11.0 || got["bytes"] != 312.0 || got["free_bytes"] != 48.0 || !reflect.DeepEqual(got["classes"].([]any)[0], firstClass) {
		t.Errorf("got %v", got)
	}
}

func TestWalk(t *testing.T) {
	file := saveHeap(t, heaptest.Sample(t).Heap)
	wantText(t, succeed(t, "walk", file, "--from", "0x10020", "--limit", "3"), `
0x10018  32  Node
0x10038  40  filler
0x10060  24  byte[]`)
	wantText(t, succeed(t, "walk", "--json", file, "--class", "filler"), `
{"address":"0x10038","class":"filler","size":40}
{"address":"0x101a0","class":"filler","size":8}`)
	wantText(t, succeed(t, "walk", "--json", file, "--limit=1"), `{"address":"0x10000","class":"byte[]","size":24,"length":4}`)
	refuse(t, exitFailure, `no class "Nod"`, "walk", file, "--class", "Nod")
}

func TestDump(t *testing.T) {
	file := saveHeap(t, heaptest.Sample(t).Heap)
	wantText(t, succeed(t, "dump", file, "0x10090", "0x10040", "65536"), `
0x10090  Node, 32 bytes
   +0  (mark)   0x0000002a00000030: age 3, hash 0x2a
   +8  (klass)  3: Node < Base
  +12  id       int32   0
  +16  next     ref     0x10018 Node
  +20  name     ref     0x10060 byte[] "head"
  +24  value    tagged  0x10078 byte[] "boxed"

0x10038  filler, 40 bytes
   +0  (mark)  0x0000000500000001: filler of 40 bytes

0x10000  byte[], 24 bytes
   +0  (mark)     0x0000000000000000: age 0
   +8  (klass)    1: byte[]
  +12  (length)   4
  +16  [0..3]     text  "tail"
  +20  (padding)  4 bytes`)
	wantContains(t, succeed(t, "dump", file, "--hex"), "tagged    -7", "ambiguous 0x10148", "0x10010  74 61 69 6c 00 00 00 00 ", "|tail....|")
	refuse(t, exitFailure, "0x100d0 is in none", "dump", file, "0x10000", "0x100d0")
	refuse(t, exitUsage, "not an address", "dump", file, "head")
}

func TestDumpValues(t *testing.T) {
	b := heaptest.New(t)
	var fields []layout.Field
	for _, kind := range []layout.Type{layout.Bool, layout.Int8, layout.Uint16, layout.Char, layout.Float32, layout.Int64, layout.Float64} {
		fields = append(fields, layout.Field{Name: "f", Type: kind})
	}
	values := b.Object(b.Struct("Values", fields...))
	copy(b.Memory.Bytes(layout.SpanOf(values.Addr()+12, 12)), "\x01\xff\xff\xff\x00\xd8\x00\x00\x00\x00\xc0\x3f")
	*b.Memory.Value(values.Addr() + 24), *b.Memory.Value(values.Addr() + 32) = 1<<63, layout.Value(math.Float64bits(-0.25))
	entry := b.Define(layout.Klass{Name: "Entry[]", Element: 8, Fields: []layout.Field{{Name: "to", Type: layout.Reference}, {Name: "tag", Type: layout.Uint8, Offset: 4, Count: 2}}})
	b.Array(entry, 1000, values)
	wantText(t, succeed(t, "dump", saveHeap(t, b.Heap), "--limit", "900"), `
0x10000  Values, 40 bytes
   +0  (mark)   0x0000000000000000: age 0
   +8  (klass)  2: Values
  +12  f  bool     true
  +13  f  int8     -1
  +14  f  uint16   65535
  +16  f  char     '\ud800'
  +18  (padding)   2 bytes
  +20  f  float32  1.5
  +24  f  int64    -9223372036854775808
  +32  f  float64  -0.25

0x10028  Entry[], 8,016 bytes
     +0  (mark)    0x0000000000000000: age 0
     +8  (klass)   3: Entry[]
    +12  (length)  1000
    +16  [0].to              ref    0x10000 Values
    +20  [0].tag[0..1]       uint8  0
    +22  (padding)           2 bytes
    +24  [1..899].to         ref    nil
    +28  [1..899].tag[0..1]  uint8  0
    +30  (padding)           2 bytes
  +7216  [900..999]          (not shown)`)
}

func TestTop(t *testing.T) {
	file := saveHeap(t, heaptest.Sample(t).Heap)
	wantText(t, succeed(t, "top", file, "--limit", "3"), `
10 reachable objects in 288 B

RETAINED  SHARE  SHALLOW  ADDRESS  OBJECT    HOLDER
     152  52.8%       32  0x10180  Object[]  global root
     136  47.2%       32  0x10090  Node      list
      64  22.2%       32  0x10160  Stack     global root[2]

Left out:
  7 more rows, past --limit
  24 B in 1 object that no root leads to: garbage`)
	for by, want := range map[string]map[string]any{
		"object": {"address": "0x10180", "class": "Object[]", "label": "Object[]", "shallow_bytes": 32.0, "retained_bytes": 152.0},
		"class":  {"class": "Object[]", "count": 1.0, "shallow_bytes": 32.0, "retained_bytes": 152.0},
	} {
		if got := succeedJSON[[]map[string]any](t, "top", file, "--by", by); !reflect.DeepEqual(got[0], want) {
			t.Errorf("by %s: got %v, want %v first", by, got, want)
		}
	}
	wantContains(t, succeed(t, "top", file, "--by", "class"), "136  47.2%       64        2  Node")
	refuse(t, exitUsage, "object or class", "top", file, "--by", "size")
}

func TestPath(t *testing.T) {
	file := saveHeap(t, heaptest.Sample(t).Heap)
	wantText(t, succeed(t, "path", file, "0x10004"), `
named root "list"  0x10090  Node
  .next            0x10018  Node
  .name            0x10000  byte[] "tail"`)
	want := pathJSON{"global", "", []stepJSON{{"0x10180", "Object[]", 32, "[2]", "", ""}, {"0x10160", "Stack", 32, ".words[0]", "", ""}, {"0x10140", "byte[]", 32, "", "", ""}}}
	if got := succeedJSON[pathJSON](t, "path", file, "0x10140"); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	refuse(t, exitFailure, "0x100b0 is unreachable", "path", file, "0x100b0")
	refuse(t, exitFailure, "no object at 0x10038", "path", file, "0x10038")
	refuse(t, exitUsage, "missing ADDRESS", "path", file)
}

func TestDiff(t *testing.T) {
	b := heaptest.New(t)
	b.Bytes(strings.Repeat("x", 984))
	before, after := saveHeap(t, heaptest.Sample(t).Heap), saveHeap(t, b.Heap)
	wantText(t, succeed(t, "diff", before, after, "--limit", "2"), `
OBJECTS  CHANGE  BYTES  CHANGE  CLASS
      1      -5  1,000    +840  byte[]
      0      -2      0     -64  Node
      1     -10  1,000    +688  (all classes; 5 changed)

Left out:
  3 more classes, past --limit`)
	if got := succeedJSON[[]growth](t, "diff", after, before); len(got) != 5 || got[1] != (growth{"Node", 2, 64, 2, 64}) {
		t.Errorf("got %v", got)
	}
	wantText(t, succeed(t, "diff", before, before)+succeed(t, "diff", before, before, "--json"), "no class changed\n[]")
}

func TestCollect(t *testing.T) {
	b := heaptest.Sample(t)
	file, out := saveHeap(t, b.Heap), filepath.Join(t.TempDir(), "out.heap")
	for _, collector := range gc.Collectors() {
		args := []string{"collect", file, "-o", out, "--collector", collector.String()}
		if !collector.Capabilities().ConservativeObjects {
			refuse(t, exitFailure, "ambiguous words", args...)
			continue
		}
		wantContains(t, succeed(t, args...), "freed 1 object (24 B) and kept 10 objects (288 B)")
		wantContains(t, succeed(t, "dump", out), `"dependent"`, `"on the stack"`, "hash 0x2a")
	}
	refuse(t, exitUsage, "missing -o", "collect", file)
	refuse(t, exitUsage, "replace the input", "collect", file, "-o", file)
	refuse(t, exitUsage, "shenandoah", "collect", file, "-o", out, "--collector", "shenandoah")
	refuse(t, exitUsage, "MaxSize", "collect", file, "-o", out, "--collector", "sweep", "--heap", "1t")
	refuse(t, exitFailure, "cannot write", "collect", file, "-o", filepath.Join(out, "x"), "--collector", "sweep")
	b.Manual = true
	refuse(t, exitFailure, "no roots", "collect", saveHeap(t, b.Heap), "-o", out, "--collector", "sweep")
}

func TestEveryCommandOnARealDump(t *testing.T) {
	dump := testkit.SharedFile(t, "hprof/jdk8.hprof.gz")
	const objects = 474 + 4149 + 748 + 2891
	all := succeedJSON[statsJSON](t, "stats", dump)
	var lines int64
	for line := range strings.Lines(succeed(t, "walk", dump, "--json")) {
		if lines++; !json.Valid([]byte(line)) {
			t.Fatalf("not JSON: %s", line)
		}
	}
	if all.Objects != objects || lines != objects {
		t.Errorf("stats counts %d objects and walk %d, want %d", all.Objects, lines, objects)
	}
	wantContains(t, succeed(t, "verify", dump), ": ok")
	wantContains(t, succeed(t, "dump", dump), `"java.class.path"`, "class java.lang.System")
	reachable := succeedJSON[[]topObjectJSON](t, "top", dump, "--limit", "0")
	wantContains(t, succeed(t, "path", dump, reachable[len(reachable)-1].Address), " root")

	out := filepath.Join(t.TempDir(), "live.heap")
	for _, collector := range gc.Collectors() {
		got := succeedJSON[collectJSON](t, "collect", dump, "-o", out, "--collector", collector.String())
		if got.Objects != int64(len(reachable)) || got.Objects+got.FreedObjects != objects {
			t.Errorf("got %+v, want %d objects kept", got, len(reachable))
		}
		wantContains(t, succeed(t, "diff", dump, out), fmt.Sprintf(" -%s ", formatCount(got.FreedBytes)))
	}
}

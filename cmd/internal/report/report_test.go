package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"image/png"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/pprof/profile"

	"github.com/heapkit/heapkit/cmd/internal/analysis/containers"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func pageOf(t *testing.T, h *walker.Heap, opts Options) (html string, d pageData) {
	t.Helper()
	var out strings.Builder
	check(t, WriteHTML(&out, h, containers.New(h), opts))
	_, data, _ := strings.Cut(out.String(), `type="application/json">`)
	data, _, _ = strings.Cut(data, "</script>")
	check(t, json.Unmarshal([]byte(data), &d))
	return out.String(), d
}

func pictureOf(t *testing.T, h *walker.Heap) image.Image {
	t.Helper()
	var out bytes.Buffer
	check(t, WritePNG(&out, h, containers.New(h), Options{Title: strings.Repeat("long ", 99)}))
	picture, err := png.Decode(&out)
	check(t, err)
	return picture
}

// profileOf checks that the profile's totals are the heap's.
func profileOf(t *testing.T, h *walker.Heap) *profile.Profile {
	t.Helper()
	var out bytes.Buffer
	check(t, WriteProfile(&out, h, containers.New(h)))
	p, err := profile.Parse(&out)
	check(t, err)
	histogram, err := walker.NewHistogram(h)
	check(t, err)
	var total walker.Tally
	for _, s := range p.Sample {
		total = walker.Tally{Count: total.Count + s.Value[0], Bytes: total.Bytes + layout.Size(s.Value[1])}
		if len(s.Location) > maxDepth {
			t.Fatalf("a stack has %d frames", len(s.Location))
		}
	}
	if total != histogram.Objects {
		t.Errorf("the profile has %v, the heap %v", total, histogram.Objects)
	}
	return p
}

func link(b *heaptest.Builder, name string) *layout.Klass {
	return b.Struct(name, layout.Field{Name: "next", Type: layout.Reference}, layout.Field{Name: "item", Type: layout.Reference})
}

func TestStacksAreDominatorChains(t *testing.T) {
	b := heaptest.New(t)
	node, owner := link(b, "Node"), link(b, "Owner\x1b[2J")
	shared := b.Bytes("shared")
	list := b.Object(node, b.Object(node, layout.Nil, b.Bytes("1")), b.Bytes("2"))
	b.Root("a", b.Object(owner, list, shared))
	b.Root("b", b.Object(owner, layout.Nil, shared))
	b.Object(node, list)

	var got []string
	for _, s := range profileOf(t, b.Heap).Sample {
		line := fmt.Sprint(s.Value)
		for _, l := range s.Location {
			line += " " + l.Line[0].Function.Name
		}
		got = append(got, line)
	}
	slices.Sort(got)
	want := []string{
		"[1 24] Node (unreachable)", "[1 24] byte[]",
		"[2 48] Node Owner\uFFFD[2J", "[2 48] Owner\uFFFD[2J", "[2 48] byte[] Node Owner\uFFFD[2J",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}

	_, d := pageOf(t, b.Heap, Options{})
	if first := d.Tree[1]; d.Tree[0][5] != 192 || first[0] != 0 || first[5] != 144 || first[6] != int64(b.Roots[0].Ref.Addr()) || d.Unreachable != 24 {
		t.Errorf("the page has the tree %v and %d unreachable bytes", d.Tree, d.Unreachable)
	}
}

func TestGrid(t *testing.T) {
	b := heaptest.NewWide(t)
	b.Array(b.Klasses.Klass(layout.ByteArray), 80) // 96 bytes
	b.Filler(48)
	b.Object(b.Struct("Empty"))
	b.Space("far", 1<<30)
	b.Filler(8)
	b.DirtyCards = []layout.Span{layout.SpanOf(layout.Guard+64, 64)}
	c, err := takeCensus(b.Heap, containers.New(b.Heap))
	check(t, err)
	g, err := newGrid(b.Heap, c, 5)
	check(t, err)
	want := []cell{
		{parts: [cellParts]part{{firstClass, 255}}},
		{parts: [cellParts]part{{firstClass, 128}, {classFree, 127}}, dirty: true},
		{parts: [cellParts]part{{classFree, 128}, {firstClass + 1, 127}}},
		{parts: [cellParts]part{{classFree, 255}}},
	}
	if g.cellSize != 64 || !slices.Equal(g.cells, want) || g.bands[1].FirstCell != 3 {
		t.Errorf("got %+v", g)
	}
}

func TestColoursCoverTheirShare(t *testing.T) {
	b := heaptest.New(t)
	small := b.Struct("Small")
	for range 20000 { // much finer than a square
		b.Array(b.Klasses.Klass(layout.ByteArray), 16)
		b.Object(small)
		b.Filler(16)
	}
	picture, area := pictureOf(t, b.Heap), map[uint32]float64{}
	for y := range picture.Bounds().Dy() {
		for x := range picture.Bounds().Dx() {
			r, g, b, _ := picture.At(x, y).RGBA()
			area[r>>8<<16|g>>8<<8|b>>8]++
		}
	}
	total := area[palette[0]] + area[palette[1]] + area[colourFree]
	for rgb, want := range map[uint32]float64{palette[0]: .5, palette[1]: .25, colourFree: .25} {
		if got := area[rgb] / total; !(got > want-.02 && got < want+.02) {
			t.Errorf("colour %06x covers %.3f, want %.2f", rgb, got, want)
		}
	}
}

func TestNamesStayText(t *testing.T) {
	const name = `</script><script>alert("{{script}}")</script><!--`
	b := heaptest.Sample(t)
	b.Origin, b.Spaces[0].Name = name, name
	b.Object(b.Struct(name))
	html, d := pageOf(t, b.Heap, Options{Title: name, Warnings: []string{name}})
	if strings.Count(html, "<script") != 2 || strings.Contains(html, "<!--") || strings.Contains(html, "://") {
		t.Error("the page holds markup or an address that is not its own")
	}
	if d.Title != name || d.Warnings[0] != name || d.Bands[0].Name != name || !slices.Contains(d.Names, name) {
		t.Errorf("a name has changed: %+v", d)
	}
}

// The worst heap has many classes with long names that need escaping, finely
// mixed, in long and varied chains, and in many spaces.
func TestWorstHeapStaysSmall(t *testing.T) {
	if testing.Short() {
		t.Skip("builds a large heap")
	}
	b, random := heaptest.New(t), rand.New(rand.NewPCG(1, 2))
	var klasses []*layout.Klass
	for i := range maxClasses + 500 {
		klasses = append(klasses, link(b, fmt.Sprint(i, strings.Repeat("<", 300))))
	}
	for range 4 * maxBands {
		b.Space(strings.Repeat("&", 300), b.Spaces[len(b.Spaces)-1].End+4096)
		chain := layout.Nil
		for range 9000 {
			chain = b.Object(klasses[random.IntN(len(klasses))], chain)
		}
		b.Root("", chain)
	}
	html, d := pageOf(t, b.Heap, Options{})
	t.Logf("%d bytes, with %d of cells", len(html), len(d.Cells))
	// Whatever is left of the cells' allowance could be used by another heap.
	if worst := len(html) + (pageCellBytes-len(d.Cells))*4/3; worst >= 5e6 || len(d.Tree) != pageNodes || len(d.Bands) != maxBands {
		t.Errorf("%d bytes at worst, %d nodes, %d bands", worst, len(d.Tree), len(d.Bands))
	}
	for i, n := range d.Tree[1:] {
		if parent := n[0]; parent > int64(i) || d.Tree[parent][5] < n[5] {
			t.Fatalf("node %v does not fit its parent", n)
		}
	}
	profileOf(t, b.Heap)
	pictureOf(t, b.Heap)
}

func TestOddHeaps(t *testing.T) {
	manual, spaceless := heaptest.Sample(t), heaptest.New(t)
	manual.Manual, manual.Origin, spaceless.Spaces = true, "bump", nil
	for _, b := range []*heaptest.Builder{heaptest.New(t), spaceless, heaptest.Sample(t), manual} {
		if html, _ := pageOf(t, b.Heap, Options{}); strings.Contains(html, `":null`) {
			t.Error("the page's script would meet a null for a list")
		}
		profileOf(t, b.Heap)
		pictureOf(t, b.Heap)
	}
}

func TestCorruptHeapIsRefused(t *testing.T) {
	b := heaptest.New(t)
	*b.Memory.Klass(b.Bytes("").Addr()) = 99
	for _, err := range []error{
		WriteHTML(io.Discard, b.Heap, containers.New(b.Heap), Options{}), WritePNG(io.Discard, b.Heap, containers.New(b.Heap), Options{}), WriteProfile(io.Discard, b.Heap, containers.New(b.Heap)),
	} {
		if !errors.Is(err, walker.ErrCorrupt) {
			t.Errorf("got %v", err)
		}
	}
}

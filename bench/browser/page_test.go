package browser

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
)

const markup = `<img src=x onerror="console.error(1)"><!--<script>`

// dump returns an HPROF dump of object arrays, in classes that have fewer
// objects the larger these are. Each array holds the next of its class.
func dump() []byte {
	encode := func(values ...any) (b []byte) {
		for _, v := range values {
			b, _ = binary.Append(b, binary.BigEndian, v)
		}
		return b
	}
	out := encode([]byte("JAVA PROFILE 1.0.2\x00"), uint32(4), uint64(0))
	record := func(tag uint8, values ...any) {
		body := encode(values...)
		out = append(out, encode(tag, uint32(0), uint32(len(body)), body)...)
	}
	var heap []byte
	id := uint32(100)
	for i, name := range []string{"Beta[]", markup + "[]", "Alpha[]", "Gamma[]"} {
		class, length := uint32(i+1), uint32(2)<<(2*i)
		record(0x01, class, []byte(name))
		record(0x02, class, class, uint32(0), class)
		heap = append(heap, encode(uint8(0xFF), id)...)
		for left := 16000 >> i; left > 0; left, id = left-1, id+1 {
			elements := make([]uint32, length)
			if left > 1 {
				elements[0] = id + 1
			}
			heap = append(heap, encode(uint8(0x22), id, uint32(0), length, class, elements)...)
		}
	}
	record(0x0C, heap)
	return out
}

// page is a tab that fails the test on anything in the console, and on any
// request besides the one for the page.
type page struct {
	*testing.T
	ctx context.Context
}

func open(t *testing.T, chromium, file string) page {
	options := append(chromedp.DefaultExecAllocatorOptions[:], // which has --no-sandbox for root alone
		chromedp.ExecPath(chromium), chromedp.DisableGPU, chromedp.WindowSize(1280, 1800),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"), chromedp.StartTimeout(time.Minute))
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)

	p, url := page{t, ctx}, "file://"+file
	messages, requests := chromedp.Console(ctx), chromedp.Events(ctx, network.RequestWillBeSent)
	t.Cleanup(func() {
		// Put a marker at the end of both queues, so that nothing is still on its way.
		last := url + "?last"
		evaluate[chromedp.Void](p, fmt.Sprintf(`console.log(%q)`, last))
		p.do(chromedp.Navigate(last))
		for m, err := range messages {
			if err != nil {
				t.Fatal(err)
			}
			if m.Text == last {
				break
			}
			t.Error("in the console:", m)
		}
		for r, err := range requests {
			if err != nil {
				t.Fatal(err)
			}
			if r.Request.URL == last {
				break
			}
			if r.Request.URL != url && !strings.HasPrefix(r.Request.URL, "data:") {
				t.Error("a request for", r.Request.URL)
			}
		}
	})
	p.do(chromedp.Navigate(url))
	return p
}

func (p page) do(actions ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	if err := chromedp.Do(p.ctx, actions...); err != nil {
		p.Fatal(err)
	}
}

func evaluate[T any](p page, script string) T {
	p.Helper()
	result, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](script))
	if err != nil {
		p.Fatal(err)
	}
	return result
}

func (p page) click(selector chromedp.CSS) { p.do(chromedp.Click(selector)) }

func (p page) texts(selector string) []string {
	return evaluate[[]string](p, fmt.Sprintf(`[...document.querySelectorAll(%q)].map(e => e.textContent)`, selector))
}

func (p page) want(selector string, want ...string) {
	p.Helper()
	if got := p.texts(selector); !slices.Equal(got, want) {
		p.Errorf("%s shows %q, want %q", selector, got, want)
	}
}

func (p page) picture() string {
	return evaluate[string](p, `document.querySelector("canvas").toDataURL()`)
}

// hover points at a place in the map, and returns the tooltip's lines.
func (p page) hover(x, y float64) []string {
	box := evaluate[map[string]float64](p, `document.querySelector("#map").getBoundingClientRect().toJSON()`)
	p.do(chromedp.MouseEvent("mouseMoved", box["x"]+x, box["y"]+y), chromedp.WaitVisible(chromedp.CSS("#tip")))
	return p.texts("#tip > *")
}

func run(t *testing.T, name string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = "../.."
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
}

func TestPage(t *testing.T) {
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip(err)
	}
	dir := t.TempDir()
	heaptool, input, html := filepath.Join(dir, "heaptool"), filepath.Join(dir, "input"), filepath.Join(dir, "map.html")
	run(t, "go", "build", "-o", heaptool, "./cmd/heaptool")

	t.Run("dump", func(t *testing.T) {
		if err := os.WriteFile(input, dump(), 0o600); err != nil {
			t.Fatal(err)
		}
		run(t, heaptool, "map", input, "-o", html)
		p := open(t, chromium, html)

		const names = "#classes td:first-child"
		p.want(names, "Gamma[]", "Alpha[]", markup+"[]", "Beta[]")
		p.want("img")
		p.click("#by-count")
		p.want("#classes td:nth-child(2)", "16,000", "8,000", "4,000", "2,000")
		p.click("#by-count")
		p.want("#classes td:nth-child(2)", "2,000", "4,000", "8,000", "16,000")
		p.click("#by-name")
		p.want(names, markup+"[]", "Alpha[]", "Beta[]", "Gamma[]")
		p.do(chromedp.SendKeys(chromedp.CSS("#filter"), "gam"))
		p.want(names, "Gamma[]")

		if tip := p.hover(94, 26); len(tip) != 2 || !strings.Contains(tip[0], "0x10000 ") || tip[1] != "Beta[]100%" {
			t.Errorf("the first square's tooltip is %q", tip)
		}
		whole, scale := p.picture(), p.texts("#scale")
		p.click("#zoom-in")
		once := p.picture()
		p.click("canvas")
		if once == whole || p.picture() == once || slices.Equal(p.texts("#scale"), scale) {
			t.Error("zooming in changed nothing")
		}
		p.click("#zoom-fit")
		if p.picture() != whole {
			t.Error("zooming out did not bring the whole map back")
		}
		p.click("#legend button")
		if p.picture() == whole {
			t.Error("picking a class changed nothing")
		}

		p.click("#treemap div")
		p.want("#trail button", "all objects", "Gamma[]")
		p.click("#trail button")
		p.want("#trail button", "all objects")
	})

	t.Run("free chunks", func(t *testing.T) {
		run(t, heaptool, "run", "churn", "14", "--collector", "sweep", "--heap", "4MiB", "-o", input+".heap")
		run(t, heaptool, "map", input+".heap", "-o", html)
		p := open(t, chromium, html)
		if len(p.texts("#free tbody tr")) == 0 {
			t.Errorf("no free chunks: %q", p.texts("#free-summary"))
		}
		p.click("#zoom-in")
	})
}

package browser

import (
	"context"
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
		p.want("#trail button", "reachable objects", "Gamma[]")
		p.click("#trail button")
		p.want("#trail button", "reachable objects")
	})

	t.Run("suspects", func(t *testing.T) {
		if err := os.WriteFile(input, leakingDump(), 0o600); err != nil {
			t.Fatal(err)
		}
		run(t, heaptool, "map", input, "-o", html)
		p := open(t, chromium, html)

		const holder = "App" + markup + ".CACHE" + markup
		quoted := fmt.Sprintf("byte[] %q", markup)
		p.want("section:first-of-type h2", "Suspects", "Classes")
		if got := p.texts("#suspects .holder"); len(got) == 0 || got[0] != holder {
			t.Errorf("the suspects are %q", got)
		}
		p.want("#suspects [open] table:first-child td:first-child", markup+"[]", "byte[]")
		p.want("#suspects [open] table + table td:first-child", "static "+holder)
		if got := p.texts("#left-out")[0]; !strings.Contains(got, "977 KiB in 1 object that no root leads to") {
			t.Errorf("left out: %q", got)
		}

		const unfolded = "#dominators details > .leaf .object"
		p.want(unfolded)
		p.click("#dominators summary")
		p.want(unfolded, quoted, quoted, quoted)
		p.want("#dominators details > .leaf:first-of-type > .note", holder+"[0]")

		if boxes := p.texts("#treemap div"); slices.ContainsFunc(boxes, func(box string) bool { return strings.Contains(box, "unreachable") }) {
			t.Errorf("garbage is in the treemap: %q", boxes)
		}
		p.click("#garbage")
		p.want("#trail button", "reachable objects", "(unreachable)")
		p.want("img")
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

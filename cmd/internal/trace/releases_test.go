package trace

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

// vg gives each line valgrind's prefix.
func vg(lines ...string) string { return "--7-- " + strings.Join(lines, "\n--7-- ") + "\n" }

// releases has the forms that differ between releases of valgrind and glibc, and
// those of threaded and killed programs. A warning is given by its start.
var releases = map[string]struct {
	text    string
	want    summary
	warning string
}{
	"3.21 realloc of null": {vg("realloc(0x0,40) = 0x40", "free(0x40)"), summary{2, 40, 0, 0, 0}, ""},
	"3.21 realloc to zero": {
		vg("malloc(1000) = 0x40", "realloc(0x40,0) = 0x0", "malloc(1000) = 0x40", "free(0x40)"), summary{4, 1000, 0, 0, 0}, "",
	},
	"3.21 realloc to zero, reported": {
		vg("malloc(9) = 0x40", "realloc(0x40,0)realloc() with size 0\n==7==    at 0x48: realloc (vg_replace_malloc.c:1690)", " = 0x0"),
		summary{2, 9, 0, 0, 0}, "",
	},
	"3.21 realloc to zero that does not free": {vg("malloc(9) = 0x40", "realloc(0x40,0) = 0x80", "free(0x80)"), summary{3, 9, 0, 0, 0}, ""},
	"3.21 posix_memalign": {
		vg("posix_memalign(al 64, size 100)", "malloc(8) = 0x140", "free(0x40)"), summary{1, 8, 8, 1, 0}, "line 1: an aligned allocation has no result",
	},
	"3.21 aligned_alloc at an address that was freed": {
		vg("malloc(8) = 0x40", "free(0x40)", "aligned_alloc(al 64, size 64)aligned_alloc(al 64, size 64)free(0x40)"),
		summary{2, 8, 0, 1, 0}, "line 3: an aligned allocation has no result, which this valgrind does not print, and was left out (2 times in all)",
	},
	"3.21 memalign of musl": {vg("memalign(alignment 64, size 9)malloc(8) = 0x10"), summary{1, 8, 8, 0, 0}, "line 1: an aligned allocation"},
	"3.21 valloc": {
		"==7== Using Valgrind-3.22.0 and LibVEX\n" + vg("malloc(8) = 0x1000", "free(0x1000)", "free(0x1000)"),
		summary{2, 8, 0, 1, 0}, "line 4: a block comes from no call",
	},
	"3.22 refused alignment": {vg("_ZnwmSt11align_val_tRKSt9nothrow_t(size 8, al 24)malloc(8) = 0x10"), summary{1, 8, 8, 0, 1}, ""},
	"3.23 reallocarray": {
		vg("reallocarray(0x0,4,8) = 0x40", " = 0x40", "reallocarray(0x40,5,8) = 0x40", " = 0x40", "reallocarray(0x40,0,8) = 0x0", " = 0x0"),
		summary{3, 40, 0, 0, 0}, "",
	},
	"3.23 reallocarray that fails": {
		vg("malloc(8) = 0x40", "reallocarray(0x40,9223372036854775807,4)reallocarray(0x40,99999999999,8) = 0x0", "free(0x40)", " = 0x0"),
		summary{2, 8, 0, 0, 2}, "",
	},
	"reallocarray with one result": {vg("reallocarray(0x0,4,8) = 0x40", "realloc(0x40,64) = 0x40"), summary{2, 64, 64, 0, 0}, ""},
	"3.24 valloc": {
		vg("malloc(8) = 0x140", " = 0x1000", " = 0x0", "free(0x1000)"), summary{1, 8, 8, 1, 1}, "line 2: a block comes from no call",
	},
	"posix_memalign with a result": {vg("posix_memalign(al 64, size 100)", " = 0x40", "free(0x40)"), summary{2, 100, 0, 0, 0}, ""},
	"posix_memalign with a status": {vg("posix_memalign(64, 100) = 0"), summary{}, "line 1: an aligned allocation"},
	"3.27 new and delete": {
		vg("_ZnamSt11align_val_t(320, 64) = 0x40", "_ZdaPvmSt11align_val_t(0x40, 320, 64)"), summary{2, 320, 0, 0, 0}, "",
	},
	"3.27 aligned allocations": {
		vg("memalign(64, 100) = 0x40", "aligned_alloc(128, 256) = 0x100", "posix_memalign(32, 7) = 0x220", "valloc(1) = 0x1000", "free_aligned_sized(0x100, 128, 256)"),
		summary{5, 364, 108, 0, 0}, "",
	},
	"3.27 posix_memalign": {
		vg("posix_memalign(0x9, 128, 200) = 0x80", "posix_memalign(0x9, 64, 99999999999999) = 0x0", "free(0x80)"), summary{2, 200, 0, 0, 1}, "",
	},
	"3.25 posix_memalign that refuses": {
		vg("posix_memalign(al 24, size 1)", " = 0", "posix_memalign(al 0, size 1)", " = 0", "posix_memalign(al 4, size 1)", " = 0"),
		summary{0, 0, 0, 0, 3}, "",
	},
	"3.25 threads in posix_memalign": {
		vg("posix_memalign(al 64, size 1)", " = 0x40", "posix_memalign(al 64, size 2)", "malloc(4) = 0x10", " = 0x80"), summary{3, 7, 7, 0, 0}, "",
	},
	"3.25 reallocarray that overflows": {
		vg("malloc(8) = 0x10", "reallocarray(0x10,4294967296,4294967296) = 0", "free(0x10)"), summary{2, 8, 0, 0, 1}, "",
	},
	"3.25 valloc that fails after reallocarray": {
		vg("reallocarray(0x0,1,8) = 0x10", " = 0x10", " = 0x0"), summary{1, 8, 8, 0, 1}, "",
	},
	"3.25 valloc after a refused alignment of zero": {
		vg("_ZnwmSt11align_val_tRKSt9nothrow_t(size 25, al 0)malloc(8) = 0x10", " = 0x1000"), summary{1, 8, 8, 0, 1}, "line 2: a block comes from no call",
	},
	"3.23 aligned_alloc that rounds its alignment": {
		vg("aligned_alloc(al 24, size 48)free(0x20)"), summary{0, 0, 0, 1, 0}, "line 1: an aligned allocation has no result",
	},
	"threads in a memalign that rounds its alignment": {
		vg("memalign(al 24, size 1)malloc(2) = 0x10", " = 0x20"), summary{2, 3, 3, 0, 0}, "",
	},
	"threads between a null result and its repeat": {
		vg("malloc(1) = 0x10", "malloc(2)reallocarray(0x10,0,1) = 0x0", " = 0x0", " = 0x20"), summary{3, 2, 2, 0, 0}, "",
	},
	"output after a call with no result": {
		vg("malloc(8) = 0x10", "malloc_usable_size(0x0)one\ntwo\nfree(0x10)", "calloc(9223372036854775807,4)50%..._Znwm(4) = 0x20"),
		summary{3, 8, 4, 0, 1}, "",
	},
	"output after 3.23 aligned_alloc": {
		vg("aligned_alloc(al 64, size 128)hello\nmalloc(8) = 0x10"), summary{1, 8, 8, 0, 0}, "line 1: an aligned allocation has no result",
	},
	"output before 3.25 valloc": {vg("malloc_usable_size(0x0)hello\n = 0x1000"), summary{}, "line 2: a block comes from no call"},
	"output and another thread's call": {
		vg("malloc(1)hello\nworldmemalign(al 32, size 2) = 0x20", " = 0x10", "free(0x20)"), summary{3, 3, 1, 0, 0}, "",
	},
	"arguments in another order": {vg("memalign(512, 64) = 0x40"), summary{1, 64, 64, 0, 0}, "line 1: a result is not a multiple"},
	"macOS": {
		vg("malloc_zone_malloc(0x9, 8) = 0x10", "zone_calloc(0x9, 2,8) = 0x20", "zone_realloc(0x9,0x10,32) = 0x30",
			"zone_memalign(0x9, al 64, size 1) = 0x40", "malloc_zone_free(0x9, 0x20)", "reallocf(0x40,2) = 0x50", " = 0x50"),
		summary{6, 49, 34, 0, 0}, "",
	},
	"threads in a nested realloc": {
		vg("realloc(0x0,8)malloc(8) = 0x10", "malloc(16)realloc(0x10,0)malloc_usable_size(0x10) = 0x20", "free(0x10)", " = 0", " = 8"),
		summary{3, 24, 16, 0, 0}, "",
	},
	"threads whose results could be swapped": {
		vg("malloc(1)malloc(2)free(0x0)", " = 0x10", " = 0x20"), summary{3, 3, 3, 0, 0}, "line 2: a result could be",
	},
	"an address that a realloc has given up": {
		vg("malloc(8) = 0x10", "realloc(0x10,16)malloc(4) = 0x10", " = 0x20"), summary{4, 20, 20, 0, 0}, "",
	},
	"killed in a call":              {vg("malloc(8) = 0x10", "malloc(4)"), summary{1, 8, 8, 0, 0}, "line 2: a call never finished"},
	"exec in a call":                {vg("malloc(4)") + "==7== Command: ls\n", summary{}, "line 1: a call never finished"},
	"cut in the arguments":          {vg("malloc(8) = 0x10") + "--7-- malloc(4", summary{1, 8, 8, 0, 0}, "line 2: the last line is cut off"},
	"cut in the result":             {vg("malloc(8) = 0x10") + "--7-- realloc(0x10,0) = 0", summary{1, 8, 8, 0, 0}, "line 2: the last line is cut off"},
	"valgrind, no last line ending": {vg("malloc(8) = 0x10") + "--7-- malloc(4) = 0x20", summary{2, 12, 12, 0, 0}, ""},

	"old realloc to zero":             {"+ 0x10 0x8\n! 0x10 0\n+ 0x20 0x1\n! (nil) 0\n", summary{3, 8, 1, 0, 1}, ""},
	"mtrace cut in the address":       {"= Start\n@ a + 0x1000 0x400\n@ a + 0x2", summary{1, 1024, 1024, 0, 0}, "line 3: the last line is cut off"},
	"mtrace cut in the size":          {"= Start\n@ a + 0x1000 0x4", summary{}, "line 2: the last line is cut off"},
	"mtrace cut in a free":            {"+ 0x10 0x1\n+ 0x100 0x2\n- 0x10", summary{2, 3, 3, 0, 0}, "line 3: the last line is cut off"},
	"mtrace cut in a realloc":         {"+ 0x10 0x1\n< 0x10\n", summary{1, 1, 1, 0, 0}, "line 2: a call never finished"},
	"mtrace, no last line ending":     {"+ 0x10 0x1\n- 0x10", summary{2, 1, 0, 0, 0}, ""},
	"no line ending after End":        {"+ 0x10 0x1\n= End", summary{1, 1, 1, 0, 0}, ""},
	"2.34 late free":                  {"+ 0x10 0x7d0\n+ 0x10 0x7d0\n- 0x10\n- 0x10\n", summary{4, 2000, 0, 0, 0}, ""},
	"2.34 late realloc":               {"+ 0x10 0x1\n+ 0x10 0x2\n< 0x10\n> 0x20 0x4\n- 0x10\n", summary{5, 6, 4, 0, 0}, ""},
	"2.34 realloc before a late free": {"+ 0x10 0x1\n+ 0x20 0x2\n< 0x20\n> 0x10 0x4\n- 0x10\n", summary{4, 4, 4, 0, 0}, ""},
	"a late free that never comes":    {"+ 0x10 0x1\n+ 0x10 0x2\n", summary{3, 2, 2, 0, 0}, "line 2: a live address is allocated again"},

	"mtrace resumed": {
		"= Start\n+ 0x10 0x8\n- 0x10\n= End\n= Start\n- 0x10\n", summary{2, 8, 0, 1, 0}, "line 5: tracing starts again",
	},
	"mtrace resumed with no End":   {"= Start\n+ 0x10 0x8\n= Start\n- 0x10\n", summary{2, 8, 0, 0, 0}, "line 3: tracing starts again"},
	"blank lines before the Start": {"\n\n= Start\n+ 0x10 0x8\n= End\n", summary{1, 8, 8, 0, 0}, ""},
}

func TestFreeWhileTracingWasOff(t *testing.T) {
	trace := parse(t, "+ 0x10 0x1\n= End\n= Start\n+ 0x10 0x2\n= End\n= Start\n- 0x10\n")
	want := []string{"line 3: " + flawTexts[restarted] + " (2 times in all)", "line 4: " + flawTexts[noFree]}
	if got := summarize(trace); got != (summary{4, 2, 0, 0, 0}) || !slices.Equal(trace.Warnings, want) {
		t.Errorf("got %+v and %q, want the warnings %q", got, trace.Warnings, want)
	}
}

func TestFormsOfEachRelease(t *testing.T) {
	for name, c := range releases {
		t.Run(name, func(t *testing.T) {
			trace := parse(t, c.text)
			if got := summarize(trace); got != c.want {
				t.Errorf("got %+v, want %+v", got, c.want)
			}
			if got := strings.Join(trace.Warnings, "\n"); !strings.HasPrefix(got, c.warning) || len(trace.Warnings) != min(len(c.warning), 1) {
				t.Errorf("got the warnings %q, want %q", got, c.warning)
			}
			replayOrRunOut(t, trace, allocators[0])
		})
	}
}

// Each log is of one program, which testdata/README.md describes. The bytes at the
// end are those that Memcheck itself reports.
func TestRecordedReleases(t *testing.T) {
	const peak = 72704 + 512
	for release, c := range map[string]struct {
		want  summary
		flaws []flaw
	}{
		"3.20": {summary{70, peak, 49, 0, 9}, nil},
		"3.23": {summary{64, peak, 0, 2, 12}, []flaw{noResult, noCall}},
		"3.25": {summary{66, peak, 0, 1, 15}, []flaw{noCall}},
		"3.26": {summary{66, peak, 0, 1, 15}, []flaw{noCall}},
		"3.27": {summary{66, peak, 0, 1, 15}, []flaw{noCall}},
	} {
		trace := parse(t, sample(t, release+".valgrind"))
		isAbout := func(warning string, f flaw) bool { return strings.Contains(warning, flawTexts[f]) }
		if got := summarize(trace); got != c.want || !slices.EqualFunc(trace.Warnings, c.flaws, isAbout) {
			t.Errorf("%s: got %+v and %q, want %+v", release, got, trace.Warnings, c.want)
		}
	}
}

func TestUnlabelledAlignment(t *testing.T) {
	got := parse(t, vg("memalign(64, 128) = 0x40", "_ZnwmSt11align_val_t(64, 128) = 0x100")).Ops
	if want := []Op{{1, 128, AllocAligned, 6}, {2, 64, AllocAligned, 7}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// A log that is cut anywhere is read as one of the logs that end at a line.
func TestEveryCut(t *testing.T) {
	for _, name := range []string{"small.mtrace", "small.valgrind"} {
		text := sample(t, name)
		text = text[:min(len(text), 1000)]
		whole := parse(t, text)
		for n := strings.Index(text, "0x"); n < len(text); n++ {
			cut := parse(t, text[:n])
			if !slices.Equal(cut.Ops, whole.Ops[:len(cut.Ops)]) || cut.UntracedFrees+cut.FailedAllocs > whole.FailedAllocs {
				t.Fatalf("%s is misread when it ends in %q", name, text[max(n-40, 0):n])
			}
		}
	}
}

// program is a threaded program, whose threads take turns at random between the
// steps of a call. Its malloc reuses the address that was freed last.
type program struct {
	log        strings.Builder
	spare      []uint64
	top        uint64
	live, peak layout.Size
}

type held struct {
	addr uint64
	size layout.Size
}

// realloc moves b to a new address and size, either of which may be zero.
func (p *program) realloc(b *held, size layout.Size) {
	old := *b
	if *b = (held{}); size != 0 {
		if len(p.spare) == 0 {
			p.top += 16
			p.spare = append(p.spare, p.top)
		}
		*b, p.spare = held{p.spare[len(p.spare)-1], size}, p.spare[:len(p.spare)-1]
	}
	if old.addr != 0 {
		p.spare = append(p.spare, old.addr)
	}
	p.live += size - old.size
	p.peak = max(p.peak, p.live)
}

func (p *program) print(format string, args ...any) func() {
	return func() { fmt.Fprintf(&p.log, format, args...) }
}

// A recorder returns the steps of realloc(b, size), with what they write to the log.
type recorder func(p *program, b *held, size layout.Size) []func()

func recordMtrace(p *program, b *held, size layout.Size) []func() {
	from := b.addr
	return []func(){func() { p.realloc(b, size) }, func() {
		switch {
		case size == 0:
			p.print("- %#x\n", from)()
		case from == 0:
			p.print("+ %#x %#x\n", b.addr, size)()
		default:
			p.print("< %#x\n> %#x %#x\n", from, b.addr, size)()
		}
	}}
}

func recordValgrind321(p *program, b *held, size layout.Size) []func() {
	return []func(){
		p.print("realloc(%#x,%d)", b.addr, size), func() { p.realloc(b, size) }, func() { p.print(" = %#x\n", b.addr)() },
	}
}

func recordValgrind319(p *program, b *held, size layout.Size) []func() {
	steps := recordValgrind321(p, b, size)
	switch {
	case b.addr == 0:
		return slices.Insert(steps, 1, p.print("malloc(%d)", size))
	case size == 0:
		return []func(){steps[0], p.print("free(%#x)\n", b.addr), steps[1], p.print(" = 0\n")}
	}
	return steps
}

// run lets each thread resize and free a block of its own, and free it in the end.
func (p *program) run(random *rand.Rand, record recorder) {
	type thread struct {
		block held
		steps []func()
		calls int
	}
	threads := []*thread{{calls: 200}, {calls: 200}, {calls: 200}}
	for i, step := 0, 0; len(threads) > 0; step++ {
		if random.IntN(4) == 0 && step > 4 { // a program starts with one thread
			i = random.IntN(len(threads))
		}
		switch t := threads[i]; {
		case len(t.steps) > 0:
			t.steps[0]()
			t.steps = t.steps[1:]
		case t.block.addr != 0 && (t.calls == 0 || random.IntN(2) == 0):
			t.steps = record(p, &t.block, 0)
		case t.calls > 0:
			t.steps, t.calls = record(p, &t.block, layout.Size(1+random.IntN(50))), t.calls-1
		default:
			threads, i = slices.Delete(threads, i, i+1), 0
		}
	}
}

func TestThreadedPrograms(t *testing.T) {
	for name, record := range map[string]recorder{"glibc 2.34": recordMtrace, "valgrind 3.19": recordValgrind319, "valgrind 3.21": recordValgrind321} {
		for seed := range uint64(20) {
			p := new(program)
			p.run(rand.New(rand.NewPCG(seed, 1)), record)
			text := p.log.String()
			if strings.HasPrefix(name, "valgrind") {
				text = vg(strings.Split(text, "\n")...)
			}
			trace, err := Read(strings.NewReader(text))
			if err != nil {
				t.Fatalf("%s, seed %d: %v", name, seed, err)
			}
			lost := slices.DeleteFunc(trace.Warnings, func(w string) bool { return strings.Contains(w, flawTexts[guessedCall]) })
			// A block may be counted at both its addresses while a realloc is in progress.
			if got := summarize(trace); got.end != 0 || got.untraced+got.failed+len(lost) != 0 || got.peak > 2*p.peak || got.peak < p.peak/2 {
				t.Errorf("%s, seed %d: got %+v and %q for a peak of %d", name, seed, got, lost, p.peak)
			}
		}
	}
}

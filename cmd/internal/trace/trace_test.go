package trace

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
)

func parse(t testing.TB, text string) *Trace {
	t.Helper()
	trace, err := Read(strings.NewReader(text))
	at.OK(t, err)
	return trace
}

func sample(t testing.TB, name string) string {
	data, err := os.ReadFile("testdata/" + name)
	at.OK(t, err)
	return string(data)
}

func compress(text string) string {
	var b strings.Builder
	z := gzip.NewWriter(&b)
	_, _ = io.WriteString(z, text)
	z.Close()
	return b.String()
}

type summary struct {
	ops              int
	peak, end        layout.Size
	untraced, failed int
}

func summarize(t *Trace) summary {
	return summary{len(t.Ops), t.PeakRequested, t.EndRequested, t.UntracedFrees, t.FailedAllocs}
}

var accepted = map[string]struct {
	text string
	want summary
}{
	"four header lines":  {"20000\n2\n3\n1\na 0 10\na 1 20\nf 0\n", summary{3, 30, 20, 0, 0}},
	"two that lie":       {"99999999999999999999999\n1\na 0 10 \r\n\r\nf 0", summary{2, 10, 0, 0, 0}},
	"no header":          {"# note\na 18446744073709551615 10\n", summary{1, 10, 10, 0, 0}},
	"free of null":       {"f -1\nf -1\nr 5 0\na 5 1\n", summary{4, 1, 1, 0, 0}},
	"realloc as both":    {"r 0 10\nr 0 30\nr 0 0\nr 0 5\n", summary{4, 30, 5, 0, 0}},
	"id used again":      {"a 0 10\nf 0\na 0 0\nf 0\n", summary{4, 10, 0, 0, 0}},
	"repeated size":      {"a 0 10\nf 0\na 1\nr 1 20\na 2\n", summary{5, 40, 40, 0, 0}},
	"rep from the past":  {"f 7\na 0 1\n", summary{1, 1, 1, 1, 0}},
	"mtrace of the past": {"= Start\n- 0x10\n< 0x20\n> 0x30 0x8\n! 0x30 0xfffffffffff\n- (nil)\n= End\n", summary{2, 8, 8, 2, 1}},
	"spaces in a caller": {"@ ./a + b:[0x1] + 0x10 0x8\n@ ./a - b:[0x2] - 0x10\n@ x + 0x10 0\n", summary{3, 8, 0, 0, 0}},
	"program output": {
		"42\na 0 1\nno newline--7-- malloc(8) = 0x10\nfree(0x10)\n--7-- REDIR: 0x1 (libc.so.6:free)\n--7-- free(0x99)\n",
		summary{1, 8, 8, 1, 0},
	},
	"late start":  {strings.Repeat("chatter\n", 20000) + "--7-- malloc(8) = 0x10\n", summary{1, 8, 8, 0, 0}},
	"time stamps": {"--00:00:00:00.512 7-- malloc(8) = 0x10\n", summary{1, 8, 8, 0, 0}},
	"two processes": {
		"--7-- malloc(8) = 0x10\n--8-- free(0x10)\n--8-- malloc(4) = 0x10\n--7-- free(0x10)\n", summary{3, 12, 4, 1, 0},
	},
	"interrupted calls": {
		"--7-- malloc(300)Warning: set address range perms: large range [0x1, 0x2)\n--7--  = 0x10\n" +
			"--7-- malloc(1)malloc(20) = 0x20\n--7--  = 0x30\n--7-- free(0x20)\n",
		summary{4, 321, 301, 0, 0},
	},
	"output within a call": {
		"--7-- malloc(8)hello\nx = 3\n = 0x10\n--7-- malloc(4)==> y = 0x20\nz = 0x30\n--7-- free(0x10)\n", summary{3, 12, 4, 0, 0},
	},
	"exec": {"--7-- malloc(8) = 0x10\n==7== Command: ls\n--7-- malloc(4) = 0x10\n", summary{2, 12, 12, 0, 0}},
	"odd calls": {
		"--7-- calloc(9223372036854775807,4)aligned_alloc(al 64, size 8) = 0x40\n--7-- malloc_usable_size(0x40) = 8\n" +
			"--7-- malloc_usable_size(0x0)realloc(0x40,99999999999999) = 0x0\n",
		summary{1, 8, 8, 0, 2},
	},
}

func TestForms(t *testing.T) {
	for name, c := range accepted {
		if trace := parse(t, c.text); summarize(trace) != c.want || trace.Warnings != nil {
			t.Errorf("%s: got %+v and %q, want %+v", name, summarize(trace), trace.Warnings, c.want)
		}
	}
}

var refused = map[string]string{
	"":                                               "holds no operations",
	"1\n2\n":                                         "holds no operations",
	"\x7fELF\x02":                                    "not a .rep file, an mtrace log or a valgrind log",
	"1\n2\n3\n4\n5\n":                                `line 5: "5" is none of`,
	"1\n1\na 0 1\n\nx 0\n":                           `line 5: "x 0" is none of`,
	"a 0 1\nr 0\n":                                   `line 2: "r 0" is none of`,
	"a 0 -1\n":                                       `line 1: "-1" is not a valid size`,
	"a -2 1\n":                                       `line 1: "-2" is not a valid id`,
	"a 0\n":                                          "line 1: the size is missing",
	"a 0 1\na 0 1\n":                                 "line 2: id 0 is allocated again, but has been live since line 1",
	"a 0 1\nf 0\nf 0\n":                              "line 3: double free of id 0, which line 2 freed",
	"1\n1\na 0 36507238400\n":                        "line 3: a request for 36507238400 bytes",
	"= Start\n- 0x10\n- 0x10\n":                      "line 3: double free of 0x10",
	"= Start\n- 0x10\n< 0x10\n> 0x20 0x1\n":          "line 4: double free of 0x10",
	"= Start\n@ x + 0x10\n":                          "line 2: \"@ x + 0x10\" is not a line",
	"= Start\n+ 0xg 0x1\n":                           `line 2: "0xg" is not a valid address`,
	"= Start\n+ 0x1 zz\n":                            `line 2: "zz" is not a valid size`,
	"= Start\n> 0x10 0x1\n":                          "line 2: \">\" ends a realloc",
	"= Start\n< 0x10\n- 0x20\n":                      "line 3: the realloc on line 2",
	"==7== Memcheck\n":                               "--trace-malloc=yes",
	"--7-- free(0x10)\n--7-- _ZdlPv(0x10)\n":         "line 2: double free of 0x10",
	"--7-- malloc(8\n":                               "line 1: the call \"malloc(8\" is cut off",
	"--7-- malloc(x) = 0x10\n":                       "line 1: malloc has malformed arguments",
	"--7-- malloc(8) = \n":                           `line 1: "" is not a valid result`,
	"--7-- malloc(8)--8-- malloc(4) = 0x10\n":        "line 1: two processes wrote at once",
	"--7-- newfree(0x10)\n":                          "line 1: newfree is not a known",
	"--7-- malloc(8, 64) = 0x10\n":                   "line 1: malloc has malformed arguments",
	"--7-- _Znwm(8, 64) = 0x10\n":                    "line 1: _Znwm has malformed arguments",
	"--7-- memalign(at 64, size 8) = 0x40\n":         "line 1: memalign has malformed arguments",
	"--7-- free(0x1000)\n--7-- free(0x1000)\n":       "line 2: double free of 0x1000",
	"--7-- newalloc(8) = 0x10\n":                     "line 1: newalloc is not a known",
	"--7-- memalign(al 2147483648, size 1) = 0x10\n": "line 1: an alignment of",
	"\x1f\x8bnot gzip at all":                        "gzip stream is cut off or damaged",
	compress("a 0 1\n")[:20]:                         "gzip stream is cut off or damaged",
}

func wantRefusal(t *testing.T, r io.Reader, want string) {
	t.Helper()
	if _, err := Read(r); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

func TestBadInput(t *testing.T) {
	for text, want := range refused {
		wantRefusal(t, strings.NewReader(text), want)
	}
	git := sample(t, "git.rep.gz")
	for _, n := range []int{len(git) / 2, len(git) - 1} {
		wantRefusal(t, strings.NewReader(git[:n]), "gzip stream is cut off or damaged")
	}
	wantRefusal(t, iotest.ErrReader(io.ErrClosedPipe), io.ErrClosedPipe.Error())
}

func TestLimits(t *testing.T) {
	if testing.Short() {
		t.Skip("reads 80 MiB")
	}
	wantRefusal(t, strings.NewReader("a 0 1\n"+strings.Repeat(" ", maxLine+1)), "line 2: the line is longer than the limit of 16 MiB")
	bomb := compress("a 0 1\n") + strings.Repeat(compress(strings.Repeat(" ", 1<<20)+"\n"), 1000)
	wantRefusal(t, strings.NewReader(bomb), "expands more than 500 times")
}

func encode(e encoding.Encoding) func(string) string {
	return func(s string) string { s, _ = e.NewEncoder().String(s); return s }
}

func TestOtherEncodingsAreRefused(t *testing.T) {
	for _, e := range []encoding.Encoding{
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, text := range []string{"# a comment\na 0 1\n", accepted["four header lines"].text, sample(t, "small.mtrace"), sample(t, "small.valgrind")} {
			wantRefusal(t, strings.NewReader(encode(e)(text)), "in UTF-8 or in UTF-16 with a byte order mark")
		}
	}
}

func TestSpellingChangesNothing(t *testing.T) {
	utf16 := encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM))
	spellings := map[string]func(string) string{
		"BOM":             encode(unicode.UTF8BOM),
		"UTF-16LE":        utf16,
		"UTF-16BE":        encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"gzip":            compress,
		"UTF-16 and gzip": func(s string) string { return compress(utf16(s)) },
		"CRLF":            strings.NewReplacer("\n", " \r\n").Replace,
		"CR":              strings.NewReplacer("\n", "\r").Replace,
		"tabs":            strings.NewReplacer(" ", "\t").Replace,
		"wide gaps":       strings.NewReplacer(" ", "  ").Replace,
		"DOS end of file": func(s string) string { return s + "\x1a" },
	}
	for _, text := range []string{accepted["four header lines"].text, sample(t, "small.mtrace"), sample(t, "small.valgrind")} {
		want := parse(t, text)
		for name, spell := range spellings {
			got, err := Read(iotest.OneByteReader(strings.NewReader(spell(text))))
			if err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s in %s: got %+v, %v", want.Format, name, got, err)
			}
		}
	}
}

// FuzzRead checks that whatever is accepted can be replayed.
func FuzzRead(f *testing.F) {
	for _, c := range accepted {
		if len(c.text) < 1000 {
			f.Add([]byte(c.text))
		}
	}
	for _, c := range releases {
		f.Add([]byte(c.text))
	}
	for text := range refused {
		f.Add([]byte(text))
	}
	f.Add([]byte(sample(f, "small.mtrace")))
	f.Add([]byte(sample(f, "small.valgrind")))
	f.Add([]byte(compress("\xff\xfea\x00 \x000\x00 \x001\x00")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if trace, err := Read(bytes.NewReader(data)); err == nil {
			replayOrRunOut(t, trace, allocators[len(data)%len(allocators)])
		}
	})
}

package main

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// readers returns a command line for each command that reads a FILE. What they
// write goes to dir.
func readers(file, dir string) (lines [][]string) {
	extra := map[string][]string{
		"path":    {"0x10000"},
		"diff":    {file},
		"collect": {"-o", filepath.Join(dir, "out.heap"), "--collector", "compact"},
		"convert": {"-o", filepath.Join(dir, "out.hprof")},
		"map":     {"-o", filepath.Join(dir, "out.html")},
	}
	for _, command := range commands() {
		if strings.HasPrefix(command.ArgsUsage, "FILE") && command.Name != "get" { // which reads no dump
			lines = append(lines, append([]string{command.Name, file}, extra[command.Name]...))
		}
	}
	return lines
}

func refuseEverywhere(t *testing.T, file, cause string) {
	t.Helper()
	for _, args := range readers(file, t.TempDir()) {
		refuse(t, exitFailure, cause, args...)
	}
}

func storeBytes(t *testing.T, path string, data []byte) string {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFilesOfAnotherKind(t *testing.T) {
	dir := t.TempDir()
	for file, cause := range map[string]string{
		filepath.Join(dir, "missing"): notFound,
		dir:                           "not a regular file",
		testkit.SpecialFile(t):        "not a regular file",
		storeBytes(t, filepath.Join(dir, "empty"), nil):               "the file is empty",
		storeBytes(t, filepath.Join(dir, "text"), []byte("hello\n")):  "not an HPROF dump, and not a heap snapshot",
		storeBytes(t, filepath.Join(dir, "gzip"), []byte("\x1f\x8b")): "not a heap snapshot",
	} {
		refuseEverywhere(t, file, cause)
	}
}

// Package snapshot tries every byte. This shows that every command notices.
func TestDamagedSnapshots(t *testing.T) {
	file := saveHeap(t, heaptest.Sample(t).Heap)
	whole, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for offset, cause := range map[int]string{
		0: "not a heap snapshot", 9: "newer release", 20: "checksum of the header", 5000: "checksum of the header",
		heapfile.FrameSize + 8: "checksum of [0x10000, 0x20000)", 2*heapfile.FrameSize - 1: "checksum of [0x10000, 0x20000)",
		2*heapfile.FrameSize + 30: "checksum of the metadata", len(whole) - 1: "checksum of the metadata",
	} {
		changed := bytes.Clone(whole)
		changed[offset] ^= 0x10
		refuseEverywhere(t, storeBytes(t, file, changed), cause)
		refuseEverywhere(t, storeBytes(t, file, whole[:max(offset, 1)]), "cut off")
	}
}

func TestVerifyListsEveryFault(t *testing.T) {
	b := heaptest.Sample(t)
	wantContains(t, succeed(t, "verify", saveHeap(t, b.Heap)), "test.heap: ok")
	b.Link(b.Roots[0].Ref, 1, b.Roots[0].Ref+1)
	file := saveHeap(t, b.Heap)
	got := heaptool("verify", file)
	wantText(t, got.stdout, `
0x100a0: .next of the Node at 0x10090 points to 0x8, where no object starts
0x100a4: .name of the Node at 0x10090 points to 0x10098, where no object starts`)
	wantContains(t, got.stderr, "2 faults")
	wantContains(t, heaptool("verify", file, "--json").stdout, `{"address":"0x100a4","problem":".name of`)
	refuseEverywhere(t, file, "corrupt heap")
	if status := execute([]string{"verify", file}, failingWriter{syscall.EPIPE}, io.Discard); status != exitFailure {
		t.Errorf("a closed pipe hid the faults: status %d", status)
	}
}

func TestPartialDump(t *testing.T) {
	packed, err := os.Open(testkit.SharedFile(t, "hprof/jdk8.hprof.gz"))
	if err != nil {
		t.Fatal(err)
	}
	defer packed.Close()
	unpacked, err := gzip.NewReader(packed)
	if err != nil {
		t.Fatal(err)
	}
	whole, err := io.ReadAll(unpacked)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	file := storeBytes(t, filepath.Join(dir, "cut"), whole[:len(whole)*9/10])
	refuseEverywhere(t, file, "--partial")
	for _, args := range readers(file, dir) {
		got := heaptool(append(args, "--partial")...)
		if wantContains(t, got.stderr, "partial result"); got.status != exitOK && args[0] != "path" {
			t.Errorf("%q: %s", args, got.stderr)
		}
	}
}

func TestNoEscapeCodes(t *testing.T) {
	const hostile = "\x1b]0;x\a\u009b2J\x9b\x7f\r\u202e\U000e0001\"<"
	b := heaptest.New(t)
	text := b.Array(b.ArrayOf(hostile, layout.Char), 2)
	copy(b.Memory.Bytes(layout.SpanOf(text.Addr()+layout.ArrayHeader, 4)), "\x1b\x00\x9b\x00")
	field := layout.Field{Name: hostile, Type: layout.Reference, Offset: 16}
	holder := b.Object(b.Define(layout.Klass{Name: hostile, Super: b.Struct(hostile), Fields: []layout.Field{field}}), text)
	b.Bytes(hostile)
	b.Bytes("\u202e\r")
	b.Roots = []walker.Root{{Kind: hostile, Name: hostile, Ref: holder}}
	b.Origin, b.Spaces[0].Name = hostile, hostile
	dir := t.TempDir()
	sound := filepath.Join(dir, escapingName)
	if err := os.Rename(saveHeap(t, b.Heap), sound); err != nil {
		t.Fatal(err)
	}
	b.Link(holder, 1)
	b.Roots[0].Ref++

	lines := append(readers(sound, dir), readers(saveHeap(t, b.Heap), dir)...)
	lines = append(lines, readers(sound+"missing", dir)...)
	lines = append(lines, []string{"get", sound, holder.Addr().String()}, []string{"get", sound, holder.Addr().String() + ".x"})
	lines = append(lines, []string{"dump", sound, "--hex"}, []string{"top", sound, "--by=class"},
		[]string{"diff", sound, saveHeap(t, heaptest.New(t).Heap)})
	for _, args := range lines {
		asJSON := heaptool(append(args, "--json")...)
		plain := heaptool(args...)
		all := plain.stdout + plain.stderr + asJSON.stdout + asJSON.stderr
		if !utf8.ValidString(all) || strings.ContainsFunc(all, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
			t.Errorf("%q printed %q", args, all)
		}
		for d := json.NewDecoder(strings.NewReader(asJSON.stdout)); ; {
			if err := d.Decode(new(any)); errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				t.Fatalf("%q: %v in %s", args, err, asJSON.stdout)
			}
		}
	}
	if got, want := succeedJSON[statsJSON](t, "stats", sound).Origin, strings.ToValidUTF8(hostile, "\ufffd"); got != want {
		t.Errorf("JSON changed a name: got %q, want %q", got, want)
	}
}

func TestEmptyHeap(t *testing.T) {
	file := saveHeap(t, &walker.Heap{Klasses: layout.NewTable()})
	for _, args := range readers(file, t.TempDir()) {
		if args[0] != "path" {
			succeed(t, args...)
		}
	}
	wantText(t, succeed(t, "top", file, "--json"), "[]")
}

func TestCommandsAtTheEndOfTheAddressRange(t *testing.T) {
	b := heaptest.NewWide(t)
	near := b.Bytes("near")
	b.Space("far", layout.MaxHeap-24)
	b.Root("far", b.Array(b.ArrayOf("ref[]", layout.Reference), 2, layout.Nil, near))
	file := saveHeap(t, b.Heap)
	wantText(t, succeed(t, "walk", file), "0x10000 24 byte[]\n0x7ffffffe8 24 ref[]")
	wantContains(t, succeed(t, "dump", file, "0x7ffffffff", "--hex"), `0x10000 byte[] "near"`)
	wantContains(t, succeed(t, "path", file, "0x10000"), "0x7ffffffe8", "[1]")
	wantContains(t, succeed(t, "top", file), "48  100.0%")
}

package main

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit"
)

func writeFile(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func zipped(t *testing.T, data []byte) []byte {
	t.Helper()
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	if _, err := w.Write(data); err != nil {
		t.Fatal(err)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

var threeKeys = []byte{0, 0, 1, 2, 0xff, 0, 0, 0, 0, 0, 1, 2}

func TestReadTrace(t *testing.T) {
	for name, data := range map[string][]byte{"shop.trace": threeKeys, "shop.trace.gz": zipped(t, threeKeys), "shop": zipped(t, threeKeys)} {
		got, err := readTrace(writeFile(t, name, data))
		if err != nil || got.name != "shop" || got.distinct != 2 || !slices.Equal(got.requests, []key{0x102, 0xff000000, 0x102}) {
			t.Errorf("%s gave %+v, %v", name, got, err)
		}
		if !bytes.Equal(got.encode(), threeKeys) {
			t.Errorf("%s encodes as %v", name, got.encode())
		}
	}
}

func TestBadTraces(t *testing.T) {
	whole := zipped(t, threeKeys)
	wrongSum := bytes.Clone(whole)
	wrongSum[len(wrongSum)-8] ^= 1
	for _, c := range []struct {
		data []byte
		want string
	}{
		{nil, "is empty"},
		{zipped(t, nil), "is empty"},
		{threeKeys[:11], "last key has 3 of 4 bytes"},
		{zipped(t, threeKeys[:5]), "last key has 1 of 4 bytes"},
		{whole[:4], "gzip stream ends early"},
		{whole[:len(whole)-1], "gzip stream ends early"},
		{wrongSum, "is damaged: gzip: invalid checksum"},
	} {
		path := writeFile(t, "bad", c.data)
		if _, err := readTrace(path); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), path) {
			t.Errorf("%x gave %v, want the path and %q", c.data, err, c.want)
		}
	}
}

func TestRealTraceHasItsPublishedCounts(t *testing.T) {
	got, err := readTrace(testkit.SharedFile(t, "requests/web07.trace.gz"))
	if err != nil || len(got.requests) != 76_118 || got.distinct != 20_484 {
		t.Errorf("got %d requests for %d keys, %v", len(got.requests), got.distinct, err)
	}
}

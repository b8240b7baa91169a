package heapfile

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
)

func TestEraseWithAndWithoutHoles(t *testing.T) {
	for _, punch := range []func(*os.File, int64, int64) error{punchHole, func(*os.File, int64, int64) error { return errors.ErrUnsupported }} {
		f, err := os.Create(filepath.Join(t.TempDir(), "file"))
		if err != nil {
			t.Fatal(err)
		}
		want := bytes.Repeat([]byte("x"), 4*FrameSize)
		_, err = f.WriteAt(want, 0)
		err = errors.Join(err, skip(f, FrameSize), erase(f, 2*FrameSize, punch))
		at, _ := f.Seek(0, io.SeekCurrent)
		got, _ := os.ReadFile(f.Name())
		clear(want[FrameSize : 3*FrameSize])
		if err := errors.Join(err, f.Close()); err != nil || at != 3*FrameSize || !bytes.Equal(got, want) {
			t.Errorf("%v: at %d, with %d zeros", err, at, bytes.Count(got, []byte{0}))
		}
	}
}

// Package atomicfile replaces a file whole or not at all.
package atomicfile

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Write has fill write a temporary file of mode 0600, which it may read too, syncs it and
// renames it to path, or to where path leads if that is a symbolic link. Until then an
// earlier file stays whole, whether fill fails or the process dies.
func Write(path string, fill func(*os.File) error) error {
	err := write(path, fill, createUnnamed)
	if pathErr, ok := err.(*fs.PathError); ok { //nolint:errorlint // only a bare one is about the temporary file
		err = pathErr.Err
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

// unnamedFunc creates a file in dir that has no name until link gives it one,
// so that a killed process leaves nothing behind. It returns nil if it cannot.
type unnamedFunc func(dir string) (f *os.File, link func(path string) error)

func write(path string, fill func(*os.File) error, unnamed unnamedFunc) (err error) {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return errors.New("it is not a regular file")
	}
	dir := filepath.Dir(path)
	temp := filepath.Join(dir, ".heapkit-"+rand.Text()+".tmp")
	f, link := unnamed(dir)
	if f == nil {
		if f, err = os.OpenFile(temp, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600); err != nil {
			return err
		}
	}
	if err = fill(f); err == nil {
		err = f.Sync()
	}
	if err == nil && link != nil {
		err = link(temp)
	}
	if err = cmp.Or(err, f.Close()); err == nil {
		err = rename(temp, path)
	}
	if err != nil {
		_ = os.Remove(temp)
		return err
	}
	syncDirectory(dir)
	return nil
}

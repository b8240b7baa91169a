// Package atomicfile replaces a file whole or not at all.
package atomicfile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Write has fill write a temporary file of mode 0600, which it may read too, syncs it and
// renames it to path, or to where path leads if that is a symbolic link. Until then an
// earlier file stays whole, whether fill fails or the process dies. The new file gets the
// earlier one's mode and owner.
func Write(path string, fill func(*os.File) error) error {
	return describe(path, system{createUnnamed, inherit, syncDirectory}.write(path, fill))
}

// WritePrivate is Write for a file that only its owner may read, whatever the earlier one allowed.
func WritePrivate(path string, fill func(*os.File) error) error {
	inheritNothing := func(*os.File, fs.FileInfo) error { return nil }
	return describe(path, system{createUnnamed, inheritNothing, syncDirectory}.write(path, fill))
}

func describe(path string, err error) error {
	if pathErr, ok := err.(*fs.PathError); ok { //nolint:errorlint // only a bare one is about the temporary file
		err = pathErr.Err
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, portable(err))
	}
	return nil
}

// system is the steps that differ between systems.
type system struct {
	// createUnnamed creates a file in dir that has no name until link gives it one, so that a
	// killed process leaves nothing behind. It returns nil if it cannot.
	createUnnamed func(dir string) (f *os.File, link func(path string) error)
	inherit       func(f *os.File, earlier fs.FileInfo) error
	syncDirectory func(dir string) error
}

func (s system) write(path string, fill func(*os.File) error) error {
	path, earlier, err := resolve(path)
	if err != nil {
		return err
	}
	dir := filepath.Dir(path)
	temp := temporaryName(dir)
	f, link := s.createUnnamed(dir)
	if f == nil {
		if f, err = createNamed(temp); err != nil {
			return err
		}
	}
	err = fill(f)
	if err == nil && earlier != nil {
		err = s.inherit(f, earlier)
	}
	if err == nil {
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
	if err := s.syncDirectory(dir); err != nil {
		return fmt.Errorf("the new file is in place, but a crash could bring back the earlier one: %w", err)
	}
	return nil
}

// maxLinks is how many symbolic links Linux follows in one path.
const maxLinks = 40

// resolve follows symbolic links to the name of a regular file, whose information is nil if it
// is not there yet.
func resolve(path string) (string, fs.FileInfo, error) {
	for range maxLinks {
		// Nothing is cleaned before its links are followed, since "link/.." is not ".".
		dir, name := filepath.Split(path)
		dir, err := filepath.EvalSymlinks(cmp.Or(dir, "."))
		if err != nil {
			return "", nil, err
		}
		path = filepath.Join(dir, name)
		info, err := os.Lstat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return path, nil, nil
		case err != nil || info.Mode().IsRegular():
			return path, info, err
		case info.Mode()&fs.ModeSymlink == 0:
			return "", nil, errors.New("it is not a regular file")
		}
		if path, err = os.Readlink(path); err != nil {
			return "", nil, err
		}
		if !filepath.IsAbs(path) {
			path = dir + string(filepath.Separator) + path
		}
	}
	return "", nil, syscall.ELOOP
}

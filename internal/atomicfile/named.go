package atomicfile

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// A temporary file is abandoned if nobody holds it and it has not been written for this long. The
// wait covers the moments in which its writer does not hold it: after creating it, and before renaming it.
const abandonedAfter = time.Minute

const temporaryPrefix, temporarySuffix = ".heapkit-", ".tmp"

func temporaryName(dir string) string {
	return filepath.Join(dir, temporaryPrefix+rand.Text()+temporarySuffix)
}

// createNamed creates a temporary file. A killed process leaves such a file behind, and each may
// be as large as a heap, so it first removes those that are abandoned in the same folder.
func createNamed(path string) (*os.File, error) {
	removeAbandoned(filepath.Dir(path))
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		hold(f)
	}
	return f, err
}

// removeAbandoned reports no failure, since the new file can be written all the same.
func removeAbandoned(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), temporaryPrefix) || !strings.HasSuffix(entry.Name(), temporarySuffix) {
			continue
		}
		if info, err := entry.Info(); err == nil && info.Mode().IsRegular() && time.Since(info.ModTime()) > abandonedAfter {
			removeUnlessHeld(filepath.Join(dir, entry.Name()))
		}
	}
}

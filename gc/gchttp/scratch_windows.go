package gchttp

import (
	"crypto/rand"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// createScratch returns a temporary file that the system deletes when it is closed, as it
// is by a crash too.
func createScratch() (*os.File, error) {
	path := filepath.Join(os.TempDir(), "heapkit-"+rand.Text()+".heap")
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL|windows.O_FILE_FLAG_DELETE_ON_CLOSE, 0o600)
}

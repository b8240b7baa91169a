package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// BenchmarkExport reports the peak memory of get --json, less the size of its file of 1 GiB.
func BenchmarkExport(b *testing.B) {
	type (
		profile struct {
			Email  string
			Scores []int
		}
		user struct {
			ID      int64
			Name    container.String
			Profile container.Box[profile]
		}
		users = container.Map[string, gc.Field[user]]
	)
	file := saveRoot(b, "users", func(m *gc.Mutator, p gc.Ptr[users]) {
		root, each := gc.NewRoot(m, p), must(gc.Register[user](m.Heap()))
		for i := range 7_500_000 {
			u := each.New(m)
			u.In(m).ID = int64(i)
			u.In(m).Name.Set(m, fmt.Sprint("User number ", i))
			u.In(m).Profile.Set(m, profile{fmt.Sprint("user", i, "@example.com"), []int{i, 2, 3}})
			root.Get(m).In(m).Put(m, fmt.Sprint("user-", i)).Set(m, u)
			m.Safepoint()
		}
	})
	tool := filepath.Join(b.TempDir(), "heaptool")
	must(exec.Command("go", "build", "-o", tool, ".").Output())
	for b.Loop() {
		get := exec.Command(tool, "get", file, "users", "--json")
		out := must(get.StdoutPipe())
		must(0, get.Start())
		// The kernel's own figure for a child includes this process's peak.
		var peakKiB int64
		for err := error(nil); err == nil; {
			_, err = io.CopyN(io.Discard, out, 16<<20)
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", get.Process.Pid))
			if _, peak, ok := strings.Cut(string(status), "VmHWM:"); ok {
				must(fmt.Sscan(peak, &peakKiB))
			}
		}
		must(0, get.Wait())
		size := must(os.Stat(file)).Size()
		b.ReportMetric(float64(size>>20), "file-MiB")
		b.ReportMetric(float64(peakKiB>>10-size>>20), "MiB-beyond")
	}
}

package hprof

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
	"github.com/heapkit/heapkit/cmd/internal/leaktest"
)

// BenchmarkGoCapture times capture and suspects on a Go program, and on one with a tenth of its
// objects. Each round also times suspects on two JVM dumps of as many objects, and a plain read of
// the program's memory, so that a busy host slows all alike. It reports the medians.
func BenchmarkGoCapture(b *testing.B) {
	r, exe := newRig(b), leaktest.Build{}.Compile(b)
	for _, size := range []int{*objects / 10, *objects} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			r.TB = b
			shop, sessions, heap := r.dump(size), r.path("sessions.hprof"), r.path("go.heap")
			_ = os.Remove(sessions)
			r.run("java", "-cp", r.classPath, "Sessions", strconv.Itoa(size), sessions)
			p := leaktest.Start(b, exe, "objects", strconv.Itoa(size))
			figures := map[string]samples.Series{}
			note := func(unit string, value float64) { figures[unit] = append(figures[unit], value) }
			timed := func(name string, args ...string) result {
				start := time.Now()
				got := r.heaptool(args...)
				note(name+"-s", time.Since(start).Seconds())
				note(name+"-MiB", float64(got.peak)/(1<<20))
				return got
			}
			for b.Loop() {
				var report struct {
					Objects float64
					Pause   float64 `json:"pause_seconds"`
					Reading float64 `json:"read_seconds"`
				}
				if err := json.Unmarshal([]byte(timed("capture", "capture", p.PID(), "-o", heap, "--json").output), &report); err != nil {
					b.Fatal(err)
				}
				note("objects", report.Objects)
				note("pause-ms", 1000*report.Pause)
				note("copy-ms", 1000*report.Reading)
				note("plain-read-ms", 1000*readMemory(b, p.PID()).Seconds())
				timed("suspects", "suspects", heap)
				timed("jvm-shop", "suspects", shop)
				timed("jvm-sessions", "suspects", sessions)
			}
			for unit, values := range figures {
				b.ReportMetric(values.Median(), unit)
			}
		})
	}
}

// readMemory times one thread's reading of a process's writable mappings into a small buffer.
func readMemory(b *testing.B, pid string) time.Duration {
	maps, err := os.ReadFile("/proc/" + pid + "/maps")
	if err != nil {
		b.Fatal(err)
	}
	memory, err := os.Open("/proc/" + pid + "/mem")
	if err != nil {
		b.Fatal(err)
	}
	defer memory.Close()
	buffer, start := make([]byte, 1<<20), time.Now()
	for line := range strings.Lines(string(maps)) {
		var at, end int64
		var permissions string
		_, _ = fmt.Sscanf(line, "%x-%x %s", &at, &end, &permissions) // vsyscall's address does not fit, and is not writable
		for ; permissions == "rw-p" && at < end; at += int64(len(buffer)) {
			if _, err := memory.ReadAt(buffer[:min(int64(len(buffer)), end-at)], at); err != nil {
				b.Fatal(err)
			}
		}
	}
	return time.Since(start)
}

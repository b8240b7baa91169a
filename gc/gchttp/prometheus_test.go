package gchttp_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/heapkit/heapkit/gc"
)

// writeMetrics writes a heap's statistics in Prometheus's text format.
func writeMetrics(w io.Writer, s gc.Stats) {
	for _, m := range []struct {
		name, kind string
		value      float64
	}{
		{"max_bytes", "gauge", float64(s.MaxSize)},
		{"resident_bytes", "gauge", float64(s.Resident)},
		{"live_bytes", "gauge", float64(s.Live)},
		{"allocated_bytes_total", "counter", float64(s.Allocated)},
		{"delay_seconds_total", "counter", s.TotalDelay.Seconds()},
		{"called_off_total", "counter", float64(s.CalledOff)},
		{"fallbacks_total", "counter", float64(s.Fallbacks)},
	} {
		fmt.Fprintf(w, "# TYPE heapkit_%s %s\nheapkit_%[1]s %[3]g\n", m.name, m.kind, m.value)
	}
	fmt.Fprintln(w, "# TYPE heapkit_pause_seconds histogram")
	pauses := 0
	for i, n := range s.Pauses[:len(s.Pauses)-1] {
		pauses += n
		if i%4 == 3 { // one bucket for each doubling
			fmt.Fprintf(w, "heapkit_pause_seconds_bucket{le=\"%g\"} %d\n", s.Pauses.Bound(i).Seconds(), pauses)
		}
	}
	fmt.Fprintf(w, "heapkit_pause_seconds_bucket{le=\"+Inf\"} %d\n", s.Collections)
	fmt.Fprintf(w, "heapkit_pause_seconds_sum %g\nheapkit_pause_seconds_count %d\n", s.TotalPause.Seconds(), s.Collections)
}

func Example_prometheus() {
	heap, err := gc.New(gc.Options{MaxSize: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close()
	admin := http.NewServeMux()
	admin.HandleFunc("GET /metrics", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4")
		writeMetrics(w, heap.Stats())
	})

	response := httptest.NewRecorder()
	fmt.Println(heap.Collect())
	admin.ServeHTTP(response, httptest.NewRequest("GET", "/metrics", nil))
	for line := range strings.Lines(response.Body.String()) {
		if strings.Contains(line, "max_bytes") || strings.Contains(line, "Inf") {
			fmt.Print(line)
		}
	}
	// Output:
	// <nil>
	// # TYPE heapkit_max_bytes gauge
	// heapkit_max_bytes 1.048576e+06
	// heapkit_pause_seconds_bucket{le="+Inf"} 1
}

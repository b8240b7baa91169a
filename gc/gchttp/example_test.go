package gchttp_test

import (
	"expvar"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/gc/gchttp"
)

func ExampleHandler() {
	heap, err := gc.New(gc.Options{MaxSize: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close()
	admin := http.NewServeMux()
	admin.Handle("/debug/heap", gchttp.Handler(heap))

	response := httptest.NewRecorder()
	admin.ServeHTTP(response, httptest.NewRequest("GET", "/debug/heap", nil))
	fmt.Println(response.Code, response.Header().Get("Content-Disposition"))
	// Output: 200 attachment; filename="snapshot.heap"
}

func ExampleVar() {
	heap, err := gc.New(gc.Options{MaxSize: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close()

	var heaps expvar.Map // or, for /debug/vars, expvar.Publish("sessions", gchttp.Var(heap))
	heaps.Set("sessions", gchttp.Var(heap))
	fmt.Printf("%.33s...\n", heaps.String())
	// Output: {"sessions": {"max_bytes":1048576...
}

package main

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/heapkit/heapkit/cache"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// get tries again until the server is listening.
func get[T any](t *testing.T, url string) (body T) {
	t.Helper()
	response, err := http.Get(url)
	for tries := 0; err != nil && tries < 1000; tries++ {
		time.Sleep(10 * time.Millisecond)
		response, err = http.Get(url)
	}
	check(t, err)
	defer response.Body.Close()
	check(t, json.NewDecoder(response.Body).Decode(&body))
	return body
}

// run starts the service, asks it for one product twice, and stops it.
func run(t *testing.T, path string) (product, cache.Stats) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	check(t, free.Close())
	ctx, stop := context.WithCancel(t.Context())
	served, site := make(chan error, 1), "http://"+free.Addr().String()
	go func() { served <- serve(ctx, free.Addr().String(), path) }()
	get[product](t, site+"/products/kettle")
	p, stats := get[product](t, site+"/products/kettle"), get[cache.Stats](t, site+"/metrics")
	stop()
	check(t, <-served)
	return p, stats
}

func TestASecondRunLoadsNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "products.heap")
	first, cold := run(t, path)
	second, warm := run(t, path)
	if first.SKU != "kettle" || !second.Fetched.Equal(first.Fetched) || cold.Loads != 1 || warm.Loads != 0 || warm.Hits != 2 {
		t.Errorf("got %v with %+v, and then %v with %+v", first, cold, second, warm)
	}
}

// Cache serves products over HTTP from a cache with a loader, expiry, metrics and a warm restart.
//
//	go run ./examples/cache    # then curl localhost:8080/products/kettle, and /metrics
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"log"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/heapkit/heapkit/cache"
)

type product struct {
	SKU     string
	Fetched time.Time
}

// fetch stands for a query to a slow database.
func fetch(_ context.Context, sku string) (product, error) { return product{sku, time.Now()}, nil }

func main() {
	address, path := flag.String("listen", "localhost:8080", "where to serve"), flag.String("file", "products.heap", "the saved cache")
	flag.Parse()
	ctx, _ := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	if err := serve(ctx, *address, *path); err != nil {
		log.Fatal(err)
	}
}

func serve(ctx context.Context, address, path string) error {
	products, err := cache.Open(path, cache.Options[string, product]{MaxSize: 256 << 20, TTL: time.Hour})
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(products.Stats()) })
	mux.HandleFunc("GET /products/{sku}", func(w http.ResponseWriter, r *http.Request) {
		if p, err := products.Load(r.Context(), r.PathValue("sku"), fetch); err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
		} else {
			_ = json.NewEncoder(w).Encode(p)
		}
	})
	server := &http.Server{Addr: address, Handler: mux, ReadHeaderTimeout: time.Minute}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.ListenAndServe(); !errors.Is(err, http.ErrServerClosed) {
		return errors.Join(err, products.Close())
	}
	return errors.Join(products.Save(path), products.Close())
}

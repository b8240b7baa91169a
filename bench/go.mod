module github.com/heapkit/heapkit/cmd/bench

go 1.26.0

require github.com/heapkit/heapkit v0.0.0

require (
	golang.org/x/sys v0.50.0 // indirect
	golang.org/x/text v0.44.0 // indirect
	modernc.org/memory v1.13.2 // indirect
)

replace github.com/heapkit/heapkit => ../

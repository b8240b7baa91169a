module github.com/heapkit/heapkit/bench

go 1.26.0

require github.com/heapkit/heapkit v0.0.0

replace github.com/heapkit/heapkit => ../

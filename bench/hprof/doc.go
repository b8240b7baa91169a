// Package hprof measures heaptool on JVM dumps: at two sizes, and beside VisualVM's
// heap library. It needs a JDK. The comparison also needs Debian's visualvm package,
// or the library's path in VISUALVM_HEAP_JAR.
// It also measures the capture of a Go program beside such dumps.
//
//	go test ./hprof -bench Growth -benchtime 3x -objects 10000000 -timeout 1h
//	go test ./hprof -bench Dump -benchtime 1x -timeout 1h
package hprof

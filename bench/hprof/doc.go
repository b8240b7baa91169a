// Package hprof measures heaptool on JVM dumps beside VisualVM's heap library.
// It needs a JDK and Debian's visualvm package, or the library's path in
// VISUALVM_HEAP_JAR.
//
//	go test ./hprof -bench . -benchtime 1x -timeout 1h
package hprof

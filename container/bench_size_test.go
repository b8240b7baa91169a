package container_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// BenchmarkBinarySize reports what one more type of a map adds to a program that uses its methods.
func BenchmarkBinarySize(b *testing.B) {
	const types = 10
	sizeWith := func(generic string, n int) int64 {
		source := "package main\nimport (\n\"github.com/heapkit/heapkit/container\"\n\"github.com/heapkit/heapkit/gc\"\n)\nvar uses []func(*gc.Mutator)\n" +
			"func main() { h, _ := gc.New(gc.Options{}); h.Do(func(m *gc.Mutator) error { for _, f := range uses { f(m) }; return nil }) }\n"
		for i := range n {
			source += fmt.Sprintf(`type value%[1]d struct{ Field%[1]d int }
				func init() { uses = append(uses, func(m *gc.Mutator) {
					maps, _ := gc.Register[container.%[2]s[string, value%[1]d]](m.Heap())
					t := maps.New(m).In(m)
					t.Put(m, "a")
					for key := range t.All(m) { println(t.Get(m, key), t.Cost(m, key), t.Delete(m, key), t.Len()) }
					t.Clear(m)
				}) }
				`, i, generic)
		}
		file, program := filepath.Join(b.TempDir(), "main.go"), filepath.Join(b.TempDir(), "program")
		check(b, os.WriteFile(file, []byte(source), 0o600))
		if out, err := exec.Command("go", "build", "-o", program, file).CombinedOutput(); err != nil {
			b.Fatalf("%v: %s", err, out)
		}
		return must(os.Stat(program)).Size()
	}
	for _, generic := range []string{"Map", "OrderedMap"} {
		b.Run(generic, func(b *testing.B) {
			for b.Loop() {
				one := sizeWith(generic, 1)
				b.ReportMetric(float64(one)/1000, "KB-with-one")
				b.ReportMetric(float64(sizeWith(generic, 1+types)-one)/types/1000, "KB/type")
			}
		})
	}
}

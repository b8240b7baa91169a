package main

import (
	"path/filepath"
	"testing"

	"github.com/heapkit/heapkit/cmd/internal/goheap"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

func TestDumpDoubtsAZeroOnlyInAFrame(t *testing.T) {
	b := heaptest.New(t)
	b.Origin = goheap.Origin
	text := b.Bytes("text")
	holder := func(name string, role goheap.Role) layout.Ref {
		return b.Object(b.Define(layout.Klass{Name: name, GoType: string(role), Fields: []layout.Field{
			{Name: "s", Type: layout.Reference, Offset: goheap.Body, Target: goheap.TargetString},
			{Name: "s.len", Type: layout.Uint64, Offset: goheap.Body + 8},
		}}), text)
	}
	frame, object := holder(goheap.FramePrefix+"main.run", goheap.RoleFrame), holder("main.T", goheap.RoleProgram)
	facts := b.Object(b.Define(layout.Klass{Name: "facts", GoType: string(goheap.RoleFacts)}))
	b.Roots = append(b.Roots, walker.Root{Kind: goheap.RootCapture, Name: "facts", Ref: facts})
	path := filepath.Join(t.TempDir(), "go.heap")
	if err := snapshot.Save(path, b.Heap); err != nil {
		t.Fatal(err)
	}
	wantContains(t, succeed(t, "dump", path, frame.String()), text.String()+" ?\n", " 0 or unknown\n")
	wantContains(t, succeed(t, "dump", path, object.String()), text.String()+` ""`+"\n", " 0\n")
}

package gc_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// A file that is compacted or converted is never placed as it lies, and must be checked all the same.
func TestAFileThatIsReadThroughAWindowIsChecked(t *testing.T) {
	type other struct {
		Key         int64
		Left, Right gc.Field[other]
	}
	sound := must(snapshot.Open(saved(t, func(m *gc.Mutator) {
		push(m, must(gc.Register[node](m.Heap())), must(gc.NamedRoot[node](m, "root")), 4000)
	}), snapshot.Options{}))
	defer sound.Close()
	path := filepath.Join(t.TempDir(), "damaged.heap")
	refused := func(want error) {
		t.Helper()
		for _, o := range []gc.Options{{MaxSize: 64 << 10}, {Schema: schemaOf[other]()}, {Schema: schemaOf[node]()}} {
			_, err := gc.Open(path, o)
			wantError(t, err, want)
		}
	}
	must(0, sound.Inspect(func(view *walker.Heap) error {
		root := &view.Roots[0].Ref
		for _, damage := range []struct {
			slot *layout.Ref
			to   layout.Ref
		}{{root, 1 << 30}, {root, *root - 1}, {view.Memory.Slot(root.Addr() + layout.ArrayHeader), 1}} {
			was := *damage.slot
			*damage.slot = damage.to
			file := must(os.Create(path))
			must(0, heapfile.Write(file, view))
			must(0, file.Close())
			refused(walker.ErrCorrupt)
			*damage.slot = was
		}
		return snapshot.Save(path, view)
	}))
	content := must(os.ReadFile(path))
	content[layout.Guard+1000] ^= 1
	must(0, os.WriteFile(path, content, 0o600))
	refused(snapshot.ErrDamaged)
}

func TestASlotOfNoTypeIsFollowedInsideANewObject(t *testing.T) {
	type inner struct{ Any gc.Field[gc.Object] }
	type before struct{ Parts [2]inner }
	type after struct{ Parts [2]gc.Field[inner] }
	path := saved(t, func(m *gc.Mutator) {
		gc.NewBytes(m, 100)
		text := gc.NewBytes(m, 5)
		newRoot[before](m, "root").Parts[1].Any.Set(m, gc.Ptr[gc.Object](text))
	})
	do(t, opened(t, path, schemaOf[after]()), func(m *gc.Mutator) {
		if n := m.Len(rootOf[after](m, "root").Parts[1].Get().In(m).Any.Get().Ref()); n != 5 {
			t.Errorf("the slot leads to %d bytes", n)
		}
	})
}

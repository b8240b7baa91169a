package gc

import (
	"fmt"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/window"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/walker"
)

// Open reads a snapshot into a new heap, of any collector that supports its klasses,
// and verifies its checksums and structure. [NamedRoot] finds the objects again. The
// other roots of the process that saved it are dropped. MaxSize defaults as for [Load].
func Open(path string, opts Options) (*Heap, error) {
	return openFile(path, opts, func(f *heapfile.File, im *image) {
		im.place = func(to *vm.Mapping) error {
			if err := f.ReadImage(to, nil); err != nil {
				return err
			}
			return walker.Verify(f.View(to.Memory))
		}
		im.check = func(w *window.Window) error {
			if err := f.CheckImage(); err != nil {
				return err
			}
			return w.Verify(f.Heap)
		}
	})
}

// OpenTrusted is [Open] for a file that is known to be sound. It checks only the
// metadata, and maps the objects copy-on-write, so it reads no page before that is
// used. The heap never writes to the file, and Save may replace it. But if the file
// is damaged, or is changed in place while the heap is open, the program may crash or
// the heap be corrupted. On Windows it reads the objects, unchecked, and maps nothing.
//
// Opening reads every object after all with Copy, RefCount or Debug, or if the file
// has several spaces or must be compacted to fit. [Heap.Save] writes one space, unless
// objects are pinned. The first Do reads them all too, since it collects, if the file
// leaves less than 1/16 of MaxSize free.
func OpenTrusted(path string, opts Options) (*Heap, error) {
	return openFile(path, opts, func(f *heapfile.File, im *image) { im.place, im.landmarks = f.MapImage, f.Landmarks })
}

// transient are the kinds of root that only the process which made them can release.
var transient = []walker.RootKind{
	walker.RootGlobal, walker.RootHandle, walker.RootEmbedder, walker.RootPinned, walker.RootAmbiguous, walker.RootFinalizer,
}

func openFile(path string, opts Options, prepare func(*heapfile.File, *image)) (*Heap, error) {
	f, err := heapfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	f.Spaces = slices.DeleteFunc(f.Spaces, func(s walker.Space) bool { return s.Size() == 0 })
	im := image{Heap: new(f.Heap), from: f}
	im.Roots = slices.DeleteFunc(slices.Clone(f.Roots), func(r walker.Root) bool { return slices.Contains(transient, r.Kind) })
	prepare(f, &im)
	h, err := im.open(opts)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return h, nil
}

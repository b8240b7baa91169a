package convert

import (
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// copies gives the copy of each stored object, by the object's rank. It lies outside Go's heap, so
// that its memory is free as soon as the conversion ends.
type copies struct {
	mapping *vm.Mapping
	blocks  []block
	refs    []layout.Ref // the first is Nil's
}

// block describes 32 units of the source, in each of which one object can start at most.
type block struct{ starts, before uint32 }

const unit = layout.ArrayHeader

func newCopies(from Source) (*copies, error) {
	var end layout.Addr
	var size layout.Size
	for _, s := range from.Spans {
		end, size = s.End, size+s.Size()
	}
	blocks := end/unit/32 + 1
	refsStart := blocks * layout.Addr(unsafe.Sizeof(block{}))
	mapping, err := from.Host.Commit(layout.Span{End: refsStart.Add((size/unit + 1) * layout.RefSize)})
	if err != nil {
		return nil, err
	}
	mapping.LimitHugePages(layout.Span{})
	return &copies{mapping, unsafe.Slice((*block)(mapping.Pointer(0)), blocks), unsafe.Slice(mapping.Slot(refsStart), size/unit+1)[:1]}, nil
}

// add must be given the objects in address order.
func (c *copies) add(object layout.Addr) {
	b := &c.blocks[object/unit/32]
	if b.starts == 0 {
		b.before = uint32(len(c.refs))
	}
	b.starts |= 1 << (object / unit % 32)
	c.refs = c.refs[:len(c.refs)+1]
}

func (c *copies) of(r layout.Ref) *layout.Ref {
	b := c.blocks[r.Addr()/unit/32]
	return &c.refs[b.before+uint32(bits.OnesCount32(b.starts&(1<<(r.Addr()/unit%32)-1)))]
}

// size returns the most memory that the table takes.
func (c *copies) size() layout.Size {
	return layout.Size(len(c.blocks))*layout.Size(unsafe.Sizeof(block{})) + layout.Size(len(c.refs))*layout.RefSize
}

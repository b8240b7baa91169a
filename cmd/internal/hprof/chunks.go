package hprof

// A virtual thread that leaves its carrier keeps its frames in a StackChunk. The
// object is its fields, then a stack of as many words as its field "size" says,
// then a bitmap with a bit for each place in the stack that could hold a reference.
// A dump has only the fields.

import "github.com/heapkit/heapkit/layout"

const (
	stackChunkName = "jdk.internal.vm.StackChunk"
	stackSizeField = "size"
)

// stackWords is a length of stack, in the JVM's words.
type stackWords int32

const wordSize = 8

// chunk returns the size of a StackChunk whose header and fields take the given bytes.
func (s Sizes) chunk(fields layout.Size, words stackWords) layout.Size {
	stack := wordSize * layout.Size(max(words, 0))
	const bitsPerWord = 8 * wordSize
	bitmapWords := (stack/s.Reference + bitsPerWord - 1) / bitsPerWord
	return s.align(fields + stack + wordSize*bitmapWords)
}

// chunkSizes counts StackChunks by the length of their stacks, because their bytes
// depend on sizes that are known only at the end of the dump.
type chunkSizes struct {
	sizeAt int // the offset of the field "size" in an instance's body
	counts map[stackWords]int64
}

// newChunkSizes returns nil unless c is StackChunk. HotSpot describes every class
// before its first instance, so the answer is known by then.
func (s *survey) newChunkSizes(c *class) *chunkSizes {
	if c.dump == nil || sourceName(s.name(c.nameID)) != stackChunkName {
		return nil
	}
	offset := 0
	for _, m := range c.dump.fields {
		if m.typ == typeInt && s.name(m.name) == stackSizeField {
			return &chunkSizes{offset, map[stackWords]int64{}}
		}
		offset += m.typ.width(s.idSize)
	}
	return nil
}

// readStackSize consumes the body of a StackChunk, and returns the length of its stack.
func (s *survey) readStackSize(o *object, chunks *chunkSizes) stackWords {
	if o.body < int64(chunks.sizeAt)+4 { // it does not fit its class, which is reported later
		s.skip(o.body)
		return 0
	}
	s.skip(int64(chunks.sizeAt))
	words := stackWords(s.u4())
	s.skip(o.body - int64(chunks.sizeAt) - 4)
	return words
}

// add counts a chunk, and returns the memory that this takes.
func (c *chunkSizes) add(words stackWords) (bytes int) {
	c.counts[words]++
	if c.counts[words] == 1 {
		return entryCost
	}
	return 0
}

func (c *chunkSizes) bytes(sizes Sizes, fields layout.Size) (total layout.Size) {
	for words, count := range c.counts {
		total += layout.Size(count) * sizes.chunk(fields, words)
	}
	return total
}

// stackSizeOffset returns the offset of the field "size" if k is StackChunk, and else zero.
func stackSizeOffset(k *layout.Klass) layout.Size {
	if k.Name != stackChunkName {
		return 0
	}
	return offsetOf(k, stackSizeField, layout.Int32)
}

// framesIn returns the length of the part of a StackChunk's stack that holds frames.
// That runs from "sp" to "bottom", or to the end in a release that lacks that field.
func (j *JVM) framesIn(chunk layout.Ref) stackWords {
	top, _ := readField[stackWords](j, chunk, "sp", layout.Int32)
	bottom, ok := readField[stackWords](j, chunk, "bottom", layout.Int32)
	if !ok {
		bottom, _ = readField[stackWords](j, chunk, stackSizeField, layout.Int32)
	}
	return max(bottom-top, 0)
}

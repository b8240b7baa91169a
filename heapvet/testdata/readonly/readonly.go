package readonly

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"io"
	"slices"
	"strconv"

	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/heapvet/testdata/util"
)

func changed(m *gc.Mutator, n *Node, r *bytes.Reader) {
	b := n.Name.Bytes(m)
	b[0] = 'A'                       // want `^this assignment changes the bytes of a container.String \(from n.Name.Bytes\(m\) at readonly.go:\d+\), which other strings may share; change a copy, and Set that$`
	bytes.TrimSpace(b)[0]++          // want "assignment changes"
	n.Bytes(m)[1:][0] = 0            // want "assignment changes"
	copy(b, "x")                     // want "copy changes"
	clear(b)                         // want "clear changes"
	Use(append(b[:1], 'x'))          // want "append changes"
	slices.Reverse(b)                // want "slices.Reverse changes"
	binary.BigEndian.PutUint16(b, 1) // want "PutUint16 changes"
	hex.Encode(b, nil)               // want "hex.Encode changes"
	strconv.AppendInt(b[:0], 1, 10)  // want "AppendInt changes"
	r.Read(b)                        // want "Read changes"
	io.ReadFull(r, b)                // want "ReadFull changes"
	util.Upper(b)                    // want "this call of util.Upper changes"
	util.Swap(b, 0, 1)               // want "this call of util.Swap changes"
}

func filteredInPlace(m *gc.Mutator, n *Node) {
	b := n.Name.Bytes(m)
	kept := b[:0]
	for _, c := range b {
		kept = append(kept, c) // want "append changes"
	}
}

func unchanged(m *gc.Mutator, n *Node, scratch []byte) {
	b := n.Name.Bytes(m)
	own := bytes.Clone(b)
	own[0] = b[0]
	util.Upper(own)
	copy(scratch, b)
	hex.Encode(scratch, b)
	Use(append(b, 'x'), append(b[:1:1], 'x'), append(scratch[:0], b...), strconv.AppendInt(b, 1, 10), binary.BigEndian.Uint16(b))
	n.Name.Set(m, string(own))
	gc.NewBytes(m, 8).In(m).Slice()[0] = 1
	b = own
	b[0] = 1
}

package vm

import "github.com/heapkit/heapkit/layout"

// discardZeroes is false because MADV_DONTNEED is only a hint here.
const discardZeroes = false

func systemHugePage() layout.Size { return 0 }

func adviseHuge([]byte, bool) {}

func populate([]byte) {}

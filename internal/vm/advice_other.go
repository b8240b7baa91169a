//go:build !linux

package vm

import "github.com/heapkit/heapkit/layout"

func systemHugePage() layout.Size { return 0 }

func adviseHuge([]byte, bool) {}

func populate([]byte) {}

func collapse([]byte) {}

package core

import (
	"testing"
	"unsafe"
)

func TestATwinHasTheValueUntilItIsSettled(t *testing.T) {
	mon, values := newMonitor(), new([2]int32{1, 2})
	twinOf := func(i int) *int32 { return (*int32)(mon.Twin(unsafe.Pointer(&values[i]), 4)) }
	*twinOf(0) += 10
	*twinOf(1) += 10
	if *twinOf(0) != 11 || *values != [2]int32{1, 2} {
		t.Fatalf("the twin has %d, and the values are %v", *twinOf(0), *values)
	}
	if mon.Settle(unsafe.Pointer(&values[0])); *values != [2]int32{11, 2} {
		t.Errorf("after Settle the values are %v", *values)
	}
	if err := mon.Pause(); err != nil || *values != [2]int32{11, 12} {
		t.Errorf("after a pause the values are %v: %v", *values, err)
	}
}

func TestEachContainerHasAShadowOfItsOwn(t *testing.T) {
	mon, containers := newMonitor(), new([2]uint32)
	first := mon.Shadow(unsafe.Pointer(&containers[0]))
	if mon.Shadow(unsafe.Pointer(&containers[1])) == first || mon.Shadow(unsafe.Pointer(&containers[0])) != first {
		t.Error("a shadow is shared, or has changed")
	}
}

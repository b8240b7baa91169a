//go:build withc

package main

// void callBack(int onNewThread);
import "C"

var calls int

func init() {
	steps["callback"] = func() {
		if calls++; calls%100 == 0 {
			go C.callBack(C.int(calls / count)) // the last from a thread of C's
			<-called
		}
	}
}

var called = make(chan bool)

//export stuck
func stuck() {
	var held []*Session
	for range 100 {
		held = append(held, newSession())
	}
	called <- true
	<-make(chan bool)
	println(held[len(held)-1].user)
}

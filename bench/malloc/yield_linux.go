package main

import "golang.org/x/sys/unix"

// yieldThread gives up the core, as the C driver does when it waits. Without it,
// a goroutine on a busy machine would spin while the one it waits for cannot run.
func yieldThread() { unix.RawSyscallNoError(unix.SYS_SCHED_YIELD, 0, 0, 0) }

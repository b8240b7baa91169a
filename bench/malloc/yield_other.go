//go:build !linux

package main

// yieldThread only lets the package build, since the patterns need Linux's /proc.
func yieldThread() {}

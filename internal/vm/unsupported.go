//go:build !((linux || darwin || windows) && (amd64 || arm64 || riscv64 || ppc64le || loong64))

package vm

// The compiler's complaint about this name is the error message.
var _ = heapkit_needs_Linux_macOS_or_Windows_on_a_64_bit_little_endian_CPU

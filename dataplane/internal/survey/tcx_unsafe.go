//go:build linux

package survey

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// countTCX returns the number of programs on one of an interface's tcx hooks. It is zero
// before Linux 6.6, which has no tcx, and in a user namespace, which may not ask.
func countTCX(index int, hook uint32) uint32 {
	query := struct { // of union bpf_attr
		index, hook uint32
		_           [16]byte
		count       uint32
		_           [36]byte // up to the end of the revision, which the kernel writes too
	}{index: uint32(index), hook: hook}

	if _, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_PROG_QUERY, uintptr(unsafe.Pointer(&query)), unsafe.Sizeof(query)); errno != 0 {
		return 0
	}
	return query.count
}

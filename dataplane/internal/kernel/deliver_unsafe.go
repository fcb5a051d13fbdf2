//go:build linux

package kernel

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/hdr"
)

// Deliver hands the kernel a packet to route. One for its own addresses comes in
// by the loopback interface. It does not block or allocate, and any goroutine may
// call it.
func (k *Kernel) Deliver(ip hdr.IP) bool {
	if ip.Is4() {
		return sendTo(k.raw.ipv4, ip, unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: ip.Destination().As4()})
	}
	return sendTo(k.raw.ipv6, ip, unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: ip.Destination().As16()})
}

// sendTo is unix.Sendto without its interface, which would move the address to the heap.
func sendTo[A unix.RawSockaddrInet4 | unix.RawSockaddrInet6](fd int, ip hdr.IP, to A) bool {
	_, _, errno := unix.Syscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&ip[0])), uintptr(len(ip)), 0,
		uintptr(unsafe.Pointer(&to)), unsafe.Sizeof(to))
	return errno == 0
}

//go:build linux

package nfqueue

import (
	"cmp"
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// readBatch is how many messages one system call reads.
const readBatch = 32

// A socket reads netfilter's messages in batches. One goroutine may read it, while any
// write to its descriptor.
type socket struct {
	fd int

	// A message's length is not known until it is read, so each has room for the longest.
	// That room is outside Go's heap, and takes memory only where it is used.
	room    []byte
	vectors [readBatch]unix.Iovec
	headers [readBatch]struct { // struct mmsghdr
		unix.Msghdr
		length uint32
	}
	next, end int
}

// openSocket returns a socket that holds so many bytes of unread messages.
func openSocket(bytes int) (*socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_NETFILTER)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	s := &socket{fd: fd}
	linux.SetReceiveBuffer(fd, bytes)
	linux.SetSendBuffer(fd, 2*maxMessage)
	s.room, err = unix.Mmap(-1, 0, readBatch*maxMessage, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err = cmp.Or(err,
		// Otherwise a socket that has overflowed takes nothing more until it is empty.
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_NO_ENOBUFS, 1),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1),
		unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}),
	); err != nil {
		return nil, errors.Join(fmt.Errorf("open netlink: %w", err), s.close())
	}
	_ = unix.Madvise(s.room, unix.MADV_NOHUGEPAGE) // a kernel without huge pages refuses

	for i := range s.headers {
		s.vectors[i].Base = &s.room[i*maxMessage]
		s.vectors[i].SetLen(maxMessage)
		s.headers[i].Iov = &s.vectors[i]
		s.headers[i].SetIovlen(1)
	}
	return s, nil
}

func (s *socket) close() error {
	if s == nil {
		return nil
	}
	err := unix.Close(s.fd)
	if s.room != nil {
		err = errors.Join(err, unix.Munmap(s.room))
	}
	return err
}

// read reports whether there is a current message, and reads a batch if it must.
func (s *socket) read() bool {
	if s.next < s.end {
		return true
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.headers[0])), readBatch, 0, 0, 0)
	if errno != 0 {
		return false
	}
	s.next, s.end = 0, int(n)
	return n > 0
}

// current returns the message that is next to be handled.
func (s *socket) current() message {
	return s.room[s.next*maxMessage:][:max(s.headers[s.next].length, headerLen)]
}

// drained reports whether all messages are handled that the socket had when it was last read.
func (s *socket) drained() bool { return s.next == s.end && s.end < readBatch }

// drops returns how many messages have found the socket full. The count wraps around.
func (s *socket) drops() (uint32, bool) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info[unix.SK_MEMINFO_DROPS], errno == 0
}

// write sends messages. The kernel has acted on them when it returns.
func write(fd int32, b []byte) bool {
	_, _, errno := unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
	return errno == 0
}

// sendTo sends a frame on a packet socket.
func sendTo(fd int, frame []byte, to *unix.RawSockaddrLinklayer) bool {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&frame[0])), uintptr(len(frame)), 0,
		uintptr(unsafe.Pointer(to)), unix.SizeofSockaddrLinklayer)
	return errno == 0
}

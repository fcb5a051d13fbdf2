//go:build linux

package afxdp

import (
	"errors"
	"fmt"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A socket is an AF_XDP socket on one queue. Empty chunks go to the kernel on the fill
// ring, and come back with frames on rx. Frames to send go on tx, and their chunks come
// back on done, the completion ring.
type socket struct {
	fd         int
	fill, done ring[uint64]
	rx, tx     ring[unix.XDPDesc]
	zeroCopy   bool
	mappings   [][]byte
}

// A ring is shared with the kernel. Its cursors run free, and wrap around.
type ring[T any] struct {
	producer, consumer, flags *atomic.Uint32
	slots                     []T
}

func (r *ring[T]) at(cursor uint32) *T { return &r.slots[cursor&uint32(len(r.slots)-1)] }

func (s *socket) open() (err error) {
	s.fd, err = unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	switch {
	case errors.Is(err, unix.EAFNOSUPPORT):
		return fmt.Errorf("open AF_XDP socket: %w (the kernel lacks CONFIG_XDP_SOCKETS, or a sandbox forbids it: use afpacket)", err)
	case err != nil:
		return fmt.Errorf("open AF_XDP socket: %w", err)
	}
	// Frames count against the send buffer until the interface has sent them.
	_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 2*sendChunks*chunkSize)
	return nil
}

func (s *socket) register(memory []byte) error {
	request := unix.XDPUmemReg{Addr: uint64(uintptr(unsafe.Pointer(&memory[0]))), Len: uint64(len(memory)), Size: chunkSize}
	_, _, errno := unix.Syscall6(unix.SYS_SETSOCKOPT, uintptr(s.fd), unix.SOL_XDP, unix.XDP_UMEM_REG,
		uintptr(unsafe.Pointer(&request)), unsafe.Sizeof(request), 0)
	switch errno {
	case 0:
		return nil
	case unix.ENOBUFS:
		return fmt.Errorf("lock a UMEM of %d KiB: %w (needs CAP_IPC_LOCK, or a higher \"ulimit -l\")", len(memory)>>10, errno)
	default:
		return fmt.Errorf("register the UMEM: %w", errno)
	}
}

func getOption[T any](fd, option int) (value T, err error) {
	size := uint32(unsafe.Sizeof(value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_XDP, uintptr(option),
		uintptr(unsafe.Pointer(&value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return value, errno
	}
	return value, nil
}

// mapRings makes the four rings, and gives the kernel the chunks to receive into.
func (s *socket) mapRings(chunks []uint64) error {
	layout, err := getOption[unix.XDPMmapOffsets](s.fd, unix.XDP_MMAP_OFFSETS)
	if err == nil {
		slots := 1 << bits.Len(uint(len(chunks)-1))
		err = errors.Join(
			s.fill.open(s, slots, unix.XDP_UMEM_FILL_RING, unix.XDP_UMEM_PGOFF_FILL_RING, layout.Fr),
			s.rx.open(s, slots, unix.XDP_RX_RING, unix.XDP_PGOFF_RX_RING, layout.Rx),
			s.tx.open(s, sendChunks, unix.XDP_TX_RING, unix.XDP_PGOFF_TX_RING, layout.Tx),
			s.done.open(s, sendChunks, unix.XDP_UMEM_COMPLETION_RING, unix.XDP_UMEM_PGOFF_COMPLETION_RING, layout.Cr),
		)
	}
	if err != nil {
		return fmt.Errorf("make the AF_XDP rings: %w", err)
	}
	s.fill.producer.Store(uint32(copy(s.fill.slots, chunks)))
	return nil
}

func (r *ring[T]) open(s *socket, slots, option int, page int64, layout unix.XDPRingOffset) error {
	if err := unix.SetsockoptInt(s.fd, unix.SOL_XDP, option, slots); err != nil {
		return err
	}
	var slot T
	memory, err := unix.Mmap(s.fd, page, int(layout.Desc)+slots*int(unsafe.Sizeof(slot)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return err
	}
	s.mappings = append(s.mappings, memory)
	r.producer = (*atomic.Uint32)(unsafe.Pointer(&memory[layout.Producer]))
	r.consumer = (*atomic.Uint32)(unsafe.Pointer(&memory[layout.Consumer]))
	r.flags = (*atomic.Uint32)(unsafe.Pointer(&memory[layout.Flags]))
	r.slots = unsafe.Slice((*T)(unsafe.Pointer(&memory[layout.Desc])), slots)
	return nil
}

// kick has the kernel send what is in the tx ring.
func (s *socket) kick() unix.Errno {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	return errno
}

// wakeToReceive tells a driver that has run out of chunks that there are more.
func (s *socket) wakeToReceive() {
	if s.zeroCopy && s.fill.flags.Load()&unix.XDP_RING_NEED_WAKEUP != 0 {
		_, _, _ = unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	}
}

func (s *socket) lost() uint64 {
	counters, _ := getOption[unix.XDPStatistics](s.fd, unix.XDP_STATISTICS) // fails only on a closed socket
	return counters.Rx_dropped + counters.Rx_ring_full
}

func (s *socket) Close() error {
	var errs []error
	for _, memory := range s.mappings {
		errs = append(errs, unix.Munmap(memory))
	}
	if s.fd >= 0 {
		errs = append(errs, unix.Close(s.fd))
	}
	return errors.Join(errs...)
}

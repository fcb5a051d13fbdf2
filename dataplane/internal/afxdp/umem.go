//go:build linux

package afxdp

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

const (
	chunkSize  = linux.XDPChunk
	sendChunks = linux.XDPSendChunks
)

// A UMEM is the memory that ports share with the kernel. Each socket has chunks
// of its own in it, so that no two goroutines contend for any.
type UMEM struct {
	memory    []byte
	allocated uint64 // bytes
	users     int

	// A socket that shares a registration also gets its mode, which another
	// driver may not have. So the memory is registered once for each mode.
	owners map[mode]*socket
}

type mode struct {
	driver  string
	generic bool
}

// virtual reports whether frames may come from software, with partial checksums.
func (m mode) virtual() bool { return m.driver == "veth" || m.driver == "tun" || m.generic }

// NewUMEM returns the memory for ports that are about to be opened together,
// with rings of the given sizes. It lasts until it and all of them are closed.
func NewUMEM(rings ...int) (*UMEM, error) {
	size := max(linux.UMEMBytes(rings...), 1) // since a mapping cannot be empty
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, fmt.Errorf("make a UMEM of %d frames: %w", size/chunkSize, err)
	}
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // small pages work too
	return &UMEM{memory: memory, users: 1, owners: map[mode]*socket{}}, nil
}

// Close drops one reference to the memory, and unmaps it with the last.
func (u *UMEM) Close() error {
	if u.users--; u.users > 0 {
		return nil
	}
	return unix.Munmap(u.memory)
}

// allocate returns the addresses of chunks that nobody has yet.
func (u *UMEM) allocate(n int) []uint64 {
	chunks := make([]uint64, n)
	for i := range chunks {
		chunks[i] = u.allocated
		u.allocated += chunkSize
	}
	return chunks
}

// openSocket returns a socket that is bound to a queue, with the given number of chunks to
// receive into.
func (u *UMEM) openSocket(index, queue, frames int, m mode) (*socket, error) {
	// For a moment after a socket is closed, the kernel keeps its queue taken.
	const timeout = 2 * time.Second

	chunks := u.allocate(frames)
	for deadline := time.Now().Add(timeout); ; time.Sleep(10 * time.Millisecond) {
		s := &socket{fd: -1}
		err := u.bind(s, index, queue, chunks, m)
		switch {
		case err == nil:
			return s, nil
		case !errors.Is(err, unix.EBUSY):
			return nil, errors.Join(err, s.Close())
		case time.Now().After(deadline):
			return nil, errors.Join(fmt.Errorf("%w (another program has an AF_XDP socket on it: stop that first)", err), s.Close())
		}
		_ = s.Close() // a failed bind leaves it unusable
	}
}

func (u *UMEM) bind(s *socket, index, queue int, chunks []uint64, m mode) error {
	if err := s.open(); err != nil {
		return err
	}
	// Without XDP_COPY, the kernel uses zero-copy if the driver has it. Some drivers then
	// busy-poll when they run out of chunks, unless XDP_USE_NEED_WAKEUP is set.
	address := unix.SockaddrXDP{Ifindex: uint32(index), QueueID: uint32(queue)}
	owner := u.owners[m]
	if owner != nil {
		address.Flags, address.SharedUmemFD = unix.XDP_SHARED_UMEM, uint32(owner.fd)
	} else if err := s.register(u.memory); err != nil {
		return err
	} else if m.generic {
		address.Flags = unix.XDP_COPY
	} else if !m.virtual() {
		address.Flags = unix.XDP_USE_NEED_WAKEUP
	}

	if err := s.mapRings(chunks); err != nil {
		return err
	}
	if err := unix.Bind(s.fd, &address); err != nil {
		return fmt.Errorf("bind AF_XDP socket: %w", err)
	}
	options, err := unix.GetsockoptInt(s.fd, unix.SOL_XDP, unix.XDP_OPTIONS)
	s.zeroCopy = options&unix.XDP_OPTIONS_ZEROCOPY != 0
	if owner == nil && err == nil {
		u.owners[m] = s
	}
	return err
}

// Package afpacket is the port that uses Linux packet sockets: a TPACKET_V2
// ring to receive, and sendmmsg to send. See packet(7).
//
// Version 3 of the ring is faster to fill, but hands frames over only when a
// block is full or has timed out, which adds milliseconds to a lone packet.
package afpacket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	// frameSize holds a full-sized Ethernet frame. Longer ones are queued on
	// the socket, with a place-holder in the ring to keep the order.
	frameSize = 2048
	blockSize = 64 << 10

	socketBuffer = 16 << 20
)

// A Port is a pair of packet sockets on one interface.
type Port struct {
	receiver
	sender
	lost atomic.Uint64
}

// Open starts to receive on the interface with the given index, into a ring of
// at least the given number of frames.
func Open(index, frames int) (*Port, error) {
	p := &Port{receiver: receiver{fd: -1}, sender: sender{fd: -1}}
	if err := p.open(index, frames); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Port) open(index, frames int) (err error) {
	if p.sender.fd, err = openSocket(); err != nil {
		return err
	}
	growBuffer(p.sender.fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF)

	if p.receiver.fd, err = openSocket(); err != nil {
		return err
	}
	growBuffer(p.receiver.fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF)
	if p.ring, err = mapRing(p.receiver.fd, frames); err != nil {
		return err
	}
	return p.Bind(index)
}

// Bind moves the port to another interface, while it is in use.
func (p *Port) Bind(index int) error {
	// With no protocol, the sending socket receives nothing.
	return errors.Join(bind(p.sender.fd, index, 0), bind(p.receiver.fd, index, unix.ETH_P_ALL))
}

// BoundTo reports whether the port is on that interface. The kernel unbinds it
// from one that leaves the namespace, which may come back with the same index.
func (p *Port) BoundTo(index int) bool {
	address, _ := unix.Getsockname(p.receiver.fd)
	link, ok := address.(*unix.SockaddrLinklayer)
	return ok && link.Ifindex == index
}

func openSocket() (int, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("open packet socket: %w", err)
	}

	for _, option := range []struct {
		name  string
		code  int
		value int
	}{
		{"PACKET_VERSION", unix.PACKET_VERSION, unix.TPACKET_V2},
		{"PACKET_VNET_HDR", unix.PACKET_VNET_HDR, 1},
		{"PACKET_COPY_THRESH", unix.PACKET_COPY_THRESH, 1},
		{"PACKET_IGNORE_OUTGOING", unix.PACKET_IGNORE_OUTGOING, 1},
	} {
		if err := unix.SetsockoptInt(fd, unix.SOL_PACKET, option.code, option.value); err != nil {
			return fd, fmt.Errorf("set %s: %w (needs Linux 4.20 or later)", option.name, err)
		}
	}
	return fd, nil
}

// growBuffer takes what it can get. Only the machine's own root may pass the
// limit in net.core, and a smaller buffer still works.
func growBuffer(fd, forced, limited int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, socketBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, limited, socketBuffer)
	}
}

func mapRing(fd, frames int) ([]byte, error) {
	blocks := (frames*frameSize + blockSize - 1) / blockSize
	request := unix.TpacketReq{
		Block_size: blockSize,
		Block_nr:   uint32(blocks),
		Frame_size: frameSize,
		Frame_nr:   uint32(blocks * blockSize / frameSize),
	}
	if err := unix.SetsockoptTpacketReq(fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &request); err != nil {
		return nil, fmt.Errorf("make a receive ring of %d frames: %w", frames, err)
	}
	ring, err := unix.Mmap(fd, 0, blocks*blockSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map the receive ring: %w", err)
	}
	return ring, nil
}

func bind(fd, index int, protocol uint16) error {
	inNetworkOrder := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol))
	if err := unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: inNetworkOrder, Ifindex: index}); err != nil {
		return fmt.Errorf("bind packet socket: %w", err)
	}
	return nil
}

// Lost returns the number of frames that found the ring full.
func (p *Port) Lost() uint64 {
	// Reading the kernel's counter resets it.
	counters, err := unix.GetsockoptTpacketStats(p.receiver.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return p.lost.Load()
	}
	return p.lost.Add(uint64(counters.Drops))
}

// Close frees the ring and the sockets, which must no longer be in use.
func (p *Port) Close() error {
	var errs []error
	if p.ring != nil {
		errs = append(errs, unix.Munmap(p.ring))
		p.ring = nil
	}
	for _, fd := range []*int{&p.receiver.fd, &p.sender.fd} {
		if *fd >= 0 {
			errs = append(errs, unix.Close(*fd))
			*fd = -1
		}
	}
	return errors.Join(errs...)
}

//go:build linux

// Package afpacket is the port that uses Linux packet sockets: a TPACKET_V2
// ring to receive, and sendmmsg to send. See packet(7).
//
// Version 3 of the ring is faster to fill, but hands frames over only when a
// block is full or has timed out, which adds milliseconds to a lone packet.
package afpacket

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/linux"
)

const (
	// frameSize holds a full-sized Ethernet frame. Longer ones are queued on
	// the socket, with a place-holder in the ring to keep the order.
	frameSize = 2048
	blockSize = 64 << 10

	socketBuffer = 16 << 20
)

// A Port is packet sockets on one interface: one to send, and one for each receive queue.
type Port struct {
	sender
	receivers []*receiver
	index     int
	lost      atomic.Uint64
}

// Open starts to receive on the interface with the given index. Each receive queue has a
// ring of at least the given number of frames. The kernel spreads flows over the queues by
// a hash (PACKET_FANOUT).
func Open(index, frames, rxQueues int) (*Port, error) {
	p := &Port{sender: sender{fd: -1}, index: index}
	if err := p.open(frames, rxQueues); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Port) open(frames, rxQueues int) (err error) {
	if p.fd, err = openSocket(); err != nil {
		return err
	}
	linux.SetSendBuffer(p.fd, socketBuffer)
	if err := bind(p.fd, p.index, 0); err != nil { // with no protocol, it receives nothing
		return err
	}

	for range rxQueues {
		r := new(receiver)
		p.receivers = append(p.receivers, r)
		if r.fd, err = openSocket(); err != nil {
			return err
		}
		linux.SetReceiveBuffer(r.fd, socketBuffer)
		if r.ring, err = mapRing(r.fd, frames); err != nil {
			return err
		}
	}
	if rxQueues > 1 {
		return p.fanOut()
	}
	return bind(p.receivers[0].fd, p.index, unix.ETH_P_ALL)
}

// onlyIncoming is a socket filter that rejects outgoing frames. Before Linux 6.2, a fanout
// group cannot ignore them by itself.
var onlyIncoming = []unix.SockFilter{
	{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: 0xFFFFF004}, // SKF_AD_OFF + SKF_AD_PKTTYPE
	{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.PACKET_OUTGOING, Jt: 1},
	{Code: unix.BPF_RET | unix.BPF_K, K: math.MaxUint32},
	{Code: unix.BPF_RET | unix.BPF_K},
}

// fanOut binds the receiving sockets, and joins them in one fanout group.
func (p *Port) fanOut() error {
	// A socket must be bound before it can join the group. In between it would get a copy
	// of every frame, so a filter drops them all until then.
	dropAll := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}

	const method = (unix.PACKET_FANOUT_HASH | unix.PACKET_FANOUT_FLAG_IGNORE_OUTGOING) << 16
	group := method | unix.PACKET_FANOUT_FLAG_UNIQUEID<<16
	for _, r := range p.receivers {
		err := cmp.Or(
			unix.SetsockoptSockFprog(r.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &dropAll),
			bind(r.fd, p.index, unix.ETH_P_ALL),
			unix.SetsockoptInt(r.fd, unix.SOL_PACKET, unix.PACKET_FANOUT, group))
		if err == nil {
			group, err = unix.GetsockoptInt(r.fd, unix.SOL_PACKET, unix.PACKET_FANOUT)
			group = method | group&0xFFFF
		}
		if err != nil {
			return fmt.Errorf("share the port among receivers: %w (the interface must be up)", err)
		}
	}
	for _, r := range p.receivers {
		program := unix.SockFprog{Len: uint16(len(onlyIncoming)), Filter: &onlyIncoming[0]}
		if err := unix.SetsockoptSockFprog(r.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program); err != nil {
			return fmt.Errorf("share the port among receivers: %w", err)
		}
	}
	return nil
}

// RxQueue implements [port.Port].
func (p *Port) RxQueue(i int) port.RxQueue { return p.receivers[i] }

// Bound reports whether the port is still on its interface. The kernel unbinds it
// from one that leaves the namespace, which may come back with the same index.
func (p *Port) Bound() bool { return isBound(p.fd, p.index) }

func isBound(fd, index int) bool {
	address, _ := unix.Getsockname(fd)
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
			return fd, fmt.Errorf("set %s: %w (needs %v or later)", option.name, err, linux.Oldest)
		}
	}
	return fd, nil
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
	// Touch every page now. In a virtual machine the first write to a page is slow, and the
	// first pass over the ring would fall behind.
	clear(ring)
	return ring, nil
}

func inNetworkOrder(protocol uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol))
}

func bind(fd, index int, protocol uint16) error {
	if err := unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: inNetworkOrder(protocol), Ifindex: index}); err != nil {
		return fmt.Errorf("bind packet socket: %w", err)
	}
	return nil
}

// Lost returns the number of frames that found the ring full.
func (p *Port) Lost() uint64 {
	for _, r := range p.receivers {
		p.lost.Add(takeDrops(r.fd))
	}
	return p.lost.Load()
}

// takeDrops returns how many frames a socket has dropped since the last call.
func takeDrops(fd int) uint64 {
	counters, err := unix.GetsockoptTpacketStats(fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return 0
	}
	return uint64(counters.Drops)
}

// Close frees the rings and the sockets, which must no longer be in use.
func (p *Port) Close() error {
	var errs []error
	sockets := []int{p.fd}
	for _, r := range p.receivers {
		if sockets = append(sockets, r.fd); r.ring != nil {
			errs = append(errs, unix.Munmap(r.ring))
		}
	}
	for _, fd := range sockets {
		if fd >= 0 {
			errs = append(errs, unix.Close(fd))
		}
	}
	return errors.Join(errs...)
}

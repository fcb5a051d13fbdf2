//go:build linux

// Package flood sends ready-made frames from a test host, faster than a socket
// that has to build them.
package flood

import (
	"errors"
	"fmt"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

const batchSize = 64

// A Rate is in packets a second.
type Rate float64

// Unlimited is as fast as one core can send.
const Unlimited Rate = 0

// A Load is frames, sent in turn over and over.
type Load struct {
	Frames   [][]byte
	Rate     Rate
	Duration time.Duration

	// Smooth spends a whole core on even pacing. Without it, a millisecond's
	// frames go in one burst.
	Smooth bool
}

// Frame returns a UDP packet over IPv4 in a frame of the given size, from an
// interface to the other end of its link.
func Frame(from *namespaces.Interface, p craft.Packet, size int) []byte {
	p.From, p.Payload = from.IPv4, make([]byte, size-namespaces.UDPHeaders)
	header := make(hdr.Ethernet, hdr.EthernetLen)
	header.Set(hdr.MAC(from.Peer.Attrs().HardwareAddr), hdr.MAC(from.Attrs().HardwareAddr), hdr.EtherTypeIPv4)
	return append(header, p.Bytes()...)
}

// A message is struct mmsghdr.
type message struct {
	header unix.Msghdr
	sent   uint32
}

// A Source is a packet socket that only sends.
type Source struct{ fd int }

// Open returns a source on an interface.
func Open(on *namespaces.Interface) (s Source, err error) {
	err = on.Node.Do(func() (err error) {
		s.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return s, fmt.Errorf("open a packet socket on %s: %w", on.Node.Name, err)
	}
	err = errors.Join(
		unix.Bind(s.fd, &unix.SockaddrLinklayer{Ifindex: on.Attrs().Index}),
		unix.SetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1))
	if err != nil {
		return s, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close closes the socket.
func (s Source) Close() error { return unix.Close(s.fd) }

// Send returns how many frames the interface took.
func (s Source) Send(load Load) (sent int) {
	// The list is repeated, so that a whole batch can start at any frame.
	frames := slices.Repeat(load.Frames, 2+batchSize/len(load.Frames))
	messages := make([]message, len(frames))
	for i, frame := range frames {
		messages[i].header.Iov = &unix.Iovec{Base: &frame[0]}
		messages[i].header.Iov.SetLen(len(frame))
		messages[i].header.SetIovlen(1)
	}

	for start := time.Now(); time.Since(start) < load.Duration; {
		due := batchSize
		if load.Rate != Unlimited {
			due = min(due, int(float64(load.Rate)*time.Since(start).Seconds())-sent)
		}
		if due > 0 {
			first := unsafe.Pointer(&messages[sent%len(load.Frames)])
			if n, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(first), uintptr(due), 0, 0, 0); errno == 0 {
				sent += int(n)
			}
		}
		if due < batchSize && !load.Smooth {
			time.Sleep(time.Millisecond)
		}
	}
	return sent
}

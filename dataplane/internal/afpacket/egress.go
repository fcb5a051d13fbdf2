//go:build linux

package afpacket

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/linux"
)

// An Egress is the port used when the kernel forwards. nftables redirects what the kernel
// is about to send on an interface to a TUN device, the sink, where the Egress receives it.
// The Egress later sends it on the real interface, with a mark that exempts it from the
// redirect.
type Egress struct {
	sender
	tap   tap
	sink  *tun.Sink
	index int
	lost  atomic.Uint64
}

// An Interface describes the interface that an Egress is opened on.
type Interface struct {
	Name   string
	Index  int
	BareIP bool // it has no link header
}

// OpenEgress opens the port, with a socket buffer for about the given number of frames. It
// receives nothing until packets are redirected to its Sink.
func OpenEgress(on Interface, frames int) (*Egress, error) {
	e := &Egress{sender: sender{fd: -1}, tap: tap{fd: -1, bareIP: on.BareIP}, index: on.Index}
	var err error
	if e.sink, err = tun.OpenSink("packets on their way out of " + on.Name); err != nil {
		return nil, err
	}
	if err := cmp.Or(e.openTap(frames), e.openSender(on)); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

// openTap opens the receiving socket. It has no mapped ring, because a packet's mark is
// only available in a control message.
func (e *Egress) openTap(frames int) (err error) {
	if e.tap.fd, err = openSocket(); err != nil {
		return err
	}
	fd := e.tap.fd
	linux.SetReceiveBuffer(fd, max(frames*frameSize, socketBuffer))
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVMARK, 1); err != nil {
		return fmt.Errorf(`set SO_RCVMARK: %w ("forwarding: kernel" needs %v or later: upgrade, or set "forwarding: prorata")`, err, linux.OldestForEgress)
	}
	return cmp.Or(
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 0),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		bind(fd, e.sink.Index, unix.ETH_P_ALL))
}

func (e *Egress) openSender(on Interface) (err error) {
	if on.BareIP {
		// Only SOCK_DGRAM works on every interface without a link header. It has no
		// offloads.
		e.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		e.bareIP = new([2]unix.RawSockaddrLinklayer)
		for i, protocol := range []hdr.EtherType{hdr.EtherTypeIPv4, hdr.EtherTypeIPv6} {
			e.bareIP[i] = unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Protocol: inNetworkOrder(uint16(protocol)), Ifindex: int32(on.Index)}
		}
	} else {
		e.fd, err = openSocket()
	}
	if err != nil {
		return err
	}
	linux.SetSendBuffer(e.fd, socketBuffer)
	return cmp.Or(unix.SetsockoptInt(e.fd, unix.SOL_SOCKET, unix.SO_MARK, port.SentMark), bind(e.fd, on.Index, 0))
}

// Sink returns the index of the interface to redirect packets to.
func (e *Egress) Sink() int { return e.sink.Index }

// RxQueue implements [port.Port]. There is only one.
func (e *Egress) RxQueue(int) port.RxQueue { return &e.tap }

// Bound reports whether the port is still on its interface, and has its sink.
func (e *Egress) Bound() bool { return isBound(e.fd, e.index) && isBound(e.tap.fd, e.sink.Index) }

// Lost returns the number of frames that found the socket full.
func (e *Egress) Lost() uint64 { return e.lost.Add(takeDrops(e.tap.fd)) }

// Close frees the sockets and the sink, which must no longer be in use.
func (e *Egress) Close() error {
	var errs []error
	for _, fd := range []int{e.fd, e.tap.fd} {
		if fd >= 0 {
			errs = append(errs, unix.Close(fd))
		}
	}
	return errors.Join(append(errs, e.sink.Close())...)
}

//go:build linux

// Package afxdp is the port that uses AF_XDP sockets, one for each receive queue
// of the interface. An XDP program steers transit traffic to them before the
// kernel's stack has seen it. See the kernel's networking/af_xdp.rst.
//
// Frames are copied between the UMEM and the router's pool. The UMEM is locked
// in memory and of a fixed size, and a full queue must not leave the interfaces
// without buffers to receive into.
package afxdp

import (
	"errors"
	"fmt"
	"io"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/linux"
)

// CheckMTU returns an error for an MTU whose frames do not fit in a chunk of the UMEM.
func CheckMTU(mtu int) error {
	if mtu > linux.MaxXDPMTU {
		return fmt.Errorf("an MTU of %d is too large for AF_XDP (lower it to %d or less, or use afpacket)", mtu, linux.MaxXDPMTU)
	}
	return nil
}

// An Interface describes the interface that a port is opened on.
type Interface struct {
	Name       string
	Index, MTU int
}

// A Port is an XDP program on an interface, and the sockets that it steers to.
type Port struct {
	sender
	*program
	rxQueues []rxQueue
	sockets  []*socket // by queue
	umem     *UMEM
	driver   *linux.Driver
}

// Open starts to receive on an interface. frames is the total room over all of the
// interface's queues, and those queues are divided among rxQueues receive stages. Until
// Steer has been called, the kernel gets all frames.
func Open(umem *UMEM, on Interface, frames, rxQueues int) (*Port, error) {
	p := &Port{umem: umem, rxQueues: make([]rxQueue, rxQueues)}
	umem.users++
	if err := p.open(on, frames); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Port) open(on Interface, frames int) (err error) {
	const leastFrames = 16 // for each queue

	if p.driver, err = linux.OpenDriver(on.Name); err != nil {
		return err
	}
	driver, queues := p.driver.Name(), p.driver.Queues()
	if frames < queues*leastFrames {
		return fmt.Errorf("a ring of %d frames is too small for %d queues (raise it to %d or more)", frames, queues, queues*leastFrames)
	}
	if err := CheckMTU(on.MTU); err != nil {
		return err
	}
	if p.program, err = attach(on.Index, queues); err != nil {
		return err
	}

	// The mode tells whether the interface is virtual, so that checksums may be partial.
	m := mode{driver, p.generic}
	for queue := range queues {
		s, err := p.umem.openSocket(on.Index, queue, frames/queues, m)
		if err != nil {
			return fmt.Errorf("queue %d: %w", queue, err)
		}
		p.sockets = append(p.sockets, s)
		if err := p.program.sockets.Put(uint32(queue), uint32(s.fd)); err != nil {
			return fmt.Errorf("queue %d: give the socket to the XDP program: %w", queue, err)
		}
		in := &p.rxQueues[queue%len(p.rxQueues)]
		*in = rxQueue{sockets: append(in.sockets, s), memory: p.umem.memory, virtual: m.virtual()}
	}
	p.sender = newSender(p.sockets[0], p.umem)
	return nil
}

// Generic reports whether the driver has no XDP of its own, so that the kernel
// emulates it. That is slower, and super-packets cannot be received.
func (p *Port) Generic() bool { return p.generic }

// ZeroCopy reports whether the card reads and writes the UMEM itself.
func (p *Port) ZeroCopy() bool { return p.sockets[0].zeroCopy }

// MissesTags reports whether a card takes VLAN tags off before XDP can see them.
func (p *Port) MissesTags() bool { return p.driver.Name() != "veth" && p.driver.StripsTags() }

// RxQueue implements [port.Port].
func (p *Port) RxQueue(i int) port.RxQueue { return &p.rxQueues[i] }

// Bound reports whether the port is still on every queue of its interface. The
// kernel unbinds it from one that is deleted or leaves the namespace.
func (p *Port) Bound() bool {
	_, _, err := unix.Recvfrom(p.sockets[0].fd, nil, unix.MSG_DONTWAIT)
	return !errors.Is(err, unix.ENXIO) && p.driver.Queues() == len(p.sockets)
}

// Lost returns the number of frames that found no room, or were too long.
func (p *Port) Lost() (lost uint64) {
	for _, s := range p.sockets {
		lost += s.lost()
	}
	return lost
}

// Close takes the program off the interface, and frees the sockets, which must
// no longer be in use.
func (p *Port) Close() error {
	var parts []io.Closer
	if p.program != nil {
		parts = append(parts, p.program)
	}
	if p.driver != nil {
		parts = append(parts, p.driver)
	}
	for _, s := range p.sockets {
		parts = append(parts, s)
	}
	return closeAll(append(parts, p.umem)...)
}

func closeAll(parts ...io.Closer) error {
	var errs []error
	for _, part := range parts {
		errs = append(errs, part.Close())
	}
	return errors.Join(errs...)
}

//go:build linux

// Package nfqueue is the port used when the kernel forwards. A packet stays in the kernel,
// in one of netfilter's queues, and the port receives a copy of it. To send the packet is to
// give the verdict that lets it go on from where it was, with its mark, priority, socket
// and connection. Package intercept has the rules that fill the queues.
package nfqueue

import (
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/linux"
)

// Numbers are those that a port has bound, of queues and of log groups.
type Numbers struct {
	// Cut is the queue that gets single packets, because the kernel first cuts
	// super-packets into their segments.
	Cut uint16

	// Whole is the queue that gets super-packets as they are, and shows only their start.
	// It is for TCP with no IPv6 extension headers.
	Whole uint16

	// Copies is the log group for the frames that the port must change itself; see copier.go.
	// It is zero until EnableCopies.
	Copies uint16

	// again is the queue to which the port moves a packet from Whole, to see all of it.
	again uint16
}

const (
	// firstNumber is far from the low numbers that people give other programs.
	firstNumber = 0x7000
	maxPorts    = 1024 // in one namespace

	// messageBytes is about what a waiting message of a full packet counts against its socket.
	messageBytes = 2 << 10

	// longestCopy is that of a jumbo frame. A longer packet has been put together from
	// fragments, and would take one of the pool's few large buffers.
	longestCopy = 9216

	// superPacketBytes is room for the segments of any super-packet.
	superPacketBytes = 1 << 20
)

// A Port is the queues of one of the router's ports. It is not tied to an interface.
type Port struct {
	Numbers
	receiver
	sender

	lost atomic.Uint64
}

// Open binds free queues, with room for about so many packets that have not been received.
// It receives nothing until a rule names them.
func Open(packets int) (_ *Port, err error) {
	p := new(Port)
	for i := range uint16(maxPorts) {
		first := firstNumber + 3*i
		p.Numbers = Numbers{Cut: first, Whole: first + 1, again: first + 2}
		if err = p.bind(packets); !errors.Is(err, unix.EPERM) { // which is the error for a queue that another has bound
			break
		}
	}
	switch {
	case errors.Is(err, unix.EINVAL), errors.Is(err, unix.EPROTONOSUPPORT):
		return nil, linux.NetfilterQueue.Missing(err)
	case err != nil:
		return nil, fmt.Errorf("open a netfilter queue: %w", err)
	}
	p.receiver.verdicts = NewVerdicts()
	p.cut, p.cutting = p.Cut, p.again
	p.sender.verdicts.pending = make([]byte, 0, batchBytes+maxMessage)
	return p, nil
}

// bind leaves nothing open if it fails. The queues that rules name share a socket, so that a
// flow that uses both stays in order.
func (p *Port) bind(packets int) (err error) {
	if p.socket, err = openSocket(max(packets*messageBytes, superPacketBytes)); err != nil {
		return err
	}
	if p.segments, err = openSocket(superPacketBytes); err == nil {
		err = bindQueue(p.socket, p.Cut, longestCopy, flagOwner)
	}
	if err == nil {
		err = bindQueue(p.socket, p.Whole, hdr.EthernetMTU, flagGSO)
	}
	if err == nil {
		err = bindQueue(p.segments, p.again, maxPayload, flagFailOpen) // its packets have had their turn
	}
	if err != nil {
		return errors.Join(err, p.Close())
	}
	return nil
}

// bindQueue sets no limit on the queue. The socket and the router's own queue bound it.
func bindQueue(s *socket, number uint16, shown, flags uint32) error {
	b := appendAttribute(nil, configCommand, []byte{commandBind, 0, 0, 0})
	b = appendAttribute(b, configCopy, append(be.AppendUint32(nil, shown), copyPacket))
	b = appendNumber(b, configLength, math.MaxInt32)
	return configure(s.fd, messageConfig, number, appendNumber(appendNumber(b, configMask, flags), configFlags, flags))
}

// RxQueue implements [port.Port]. There is only one.
func (p *Port) RxQueue(int) port.RxQueue { return &p.receiver }

// Lost returns the number of packets that found the socket full.
func (p *Port) Lost() uint64 {
	for {
		total := p.lost.Load()
		count, ok := p.socket.drops()
		if !ok {
			return total
		}
		if next := total + uint64(count-uint32(total)); p.lost.CompareAndSwap(total, next) {
			return next
		}
	}
}

// Close unbinds the queues, and the kernel drops what it still holds in them. No packet of
// the port may be in use.
func (p *Port) Close() error {
	return errors.Join(p.socket.close(), p.segments.close(), p.copier.Load().close())
}

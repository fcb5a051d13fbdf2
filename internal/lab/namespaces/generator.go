//go:build linux

package namespaces

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/config/limit"
)

const (
	// UDPHeaders is what a frame has before its payload: Ethernet, IPv4 and UDP.
	UDPHeaders = limit.SmallestFrame

	// QuietTime is how long nothing must arrive before a network of short links counts as drained.
	QuietTime = 200 * time.Millisecond

	// The generator works in ticks, as iperf3 does. Waking for each packet would
	// cost more than sending it, and the routers need the cores.
	tick = time.Millisecond

	// After a stall the generator makes up for maxLag, and for a few packets
	// more. A longer burst would be a load that no source asked for.
	maxLag     = 5 * tick
	maxOverdue = 16
)

// A Stream is UDP over IPv4 from one host to another. Each of its senders has a
// port of its own, and so is a flow to the routers.
type Stream struct {
	From, To *Node
	Senders  int
	Echo     bool // it sends pings in place of UDP, which arrive when their replies are back
}

// An Arrival is a packet that has reached the end of a stream.
type Arrival struct {
	Stream int
	Received
}

// A Generator sends for every host from one goroutine, so that a late wake-up delays
// all flows alike.
type Generator struct {
	Start time.Time // of its clock

	streams      []Stream
	senders      [][]int // sockets, by stream
	destinations []unix.Sockaddr
	sinks        []*Sink
	polls        []unix.PollFd // of the sinks
	arrived      func(Arrival)
	tos          []byte // a control message
	echo         []byte // the latest request
	echoes       uint16 // the requests so far, which gives their sequence number

	received time.Duration // when it last looked for arrivals
	overdue  int           // packets in a row
}

// NewGenerator opens the streams, and starts the clock. Await and Drain call the
// function for each packet that arrives.
func NewGenerator(streams []Stream, arrived func(Arrival)) (*Generator, error) {
	g := &Generator{streams: streams, senders: make([][]int, len(streams)), arrived: arrived, tos: tosMessage()}
	for i, stream := range streams {
		if err := g.open(i, stream); err != nil {
			g.Close()
			return nil, fmt.Errorf("open a flow from %s to %s: %w", stream.From.Name, stream.To.Name, err)
		}
	}
	g.Start = time.Now()
	return g, nil
}

func (g *Generator) open(i int, stream Stream) (err error) {
	var sink *Sink
	var to unix.Sockaddr = &unix.SockaddrInet4{Addr: stream.To.IPv4().As4()}
	if stream.Echo {
		sink, err = stream.From.newSink(unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_ICMP)
	} else {
		sink, to, err = stream.To.listenUDP()
	}
	if err != nil {
		return err
	}
	g.sinks, g.polls = append(g.sinks, sink), append(g.polls, unix.PollFd{Fd: int32(sink.fd), Events: unix.POLLIN})
	if g.destinations = append(g.destinations, to); stream.Echo {
		return nil // its sink sends too
	}

	return stream.From.Do(func() error {
		for range stream.Senders {
			fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
			if err != nil {
				return err
			}
			g.senders[i] = append(g.senders[i], fd)
		}
		return nil
	})
}

// echoID returns the identifier of a stream's pings. It is clear of the small process
// ids that ping(8) may use in a lab.
func echoID(stream int) uint16 { return ^uint16(stream) }

// Await waits for the time of a packet, and reports whether to send it: not if
// the context has ended, nor if the generator is too far behind.
func (g *Generator) Await(ctx context.Context, at time.Duration) bool {
	for ctx.Err() == nil {
		now := time.Since(g.Start)
		if now < at || now-g.received > maxLag/2 {
			g.receive()
			g.received = now
		}
		switch {
		case now < at:
			time.Sleep(tick)
		case now-at <= maxLag:
			g.overdue = 0
			return true
		default:
			g.overdue++
			return g.overdue <= maxOverdue
		}
	}
	return false
}

// isUnreachable reports whether an error is one that a link that is down can cause.
func isUnreachable(err error) bool {
	errno, _ := errors.AsType[unix.Errno](err)
	return slices.Contains([]unix.Errno{unix.ENETDOWN, unix.ENETUNREACH, unix.EHOSTUNREACH, unix.ECONNREFUSED, unix.ENOBUFS}, errno)
}

// Send sends one packet. One that has no way to go is lost, which is no error.
func (g *Generator) Send(stream, sender int, tos uint8, payload []byte) (err error) {
	g.tos[unix.CmsgLen(0)] = tos
	if g.streams[stream].Echo {
		g.echoes++
		g.echo = appendEchoRequest(g.echo[:0], echoID(stream), g.echoes, payload)
		err = unix.Sendmsg(g.sinks[stream].fd, g.echo, g.tos, g.destinations[stream], 0)
	} else {
		err = g.sendUDP(g.senders[stream][sender], g.destinations[stream], payload)
	}
	if err != nil && !isUnreachable(err) {
		return fmt.Errorf("send: %w", err)
	}
	return nil
}

// sendUDP connects a socket when it first has a path, which spares each later packet a route lookup.
func (g *Generator) sendUDP(fd int, to unix.Sockaddr, payload []byte) error {
	err := unix.Sendmsg(fd, payload, g.tos, nil, 0)
	if errors.Is(err, unix.EDESTADDRREQ) {
		if err = unix.Connect(fd, to); err == nil {
			err = unix.Sendmsg(fd, payload, g.tos, nil, 0)
		}
	}
	return err
}

// Drain receives until nothing has arrived for the given time.
func (g *Generator) Drain(quiet time.Duration) {
	for busyAt := time.Now(); len(g.sinks) > 0 && time.Since(busyAt) < quiet; time.Sleep(tick) {
		if g.receive() {
			busyAt = time.Now()
		}
	}
}

// receive hands on the packets that have arrived, and reports whether any had.
func (g *Generator) receive() (arrived bool) {
	if _, err := unix.Poll(g.polls, 0); err != nil {
		return false // a signal came; the next tick will do
	}
	for i, sink := range g.sinks {
		if g.polls[i].Revents == 0 {
			continue
		}
		for packet := range sink.Packets() {
			if !g.streams[i].Echo || stripEchoReply(&packet, echoID(i)) {
				g.arrived(Arrival{Stream: i, Received: packet})
				arrived = true
			}
		}
	}
	return arrived
}

// Missed returns how many packets reached their host, and found no room there.
func (g *Generator) Missed() (n uint64) {
	for _, sink := range g.sinks {
		n += sink.Missed()
	}
	return n
}

// Close closes the streams.
func (g *Generator) Close() {
	for _, fd := range slices.Concat(g.senders...) {
		_ = unix.Close(fd)
	}
	for _, sink := range g.sinks {
		sink.Close()
	}
}

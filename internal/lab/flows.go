package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/traffic"
)

const (
	udpFrameHeaders = 14 + 20 + 8 // Ethernet, IPv4 and UDP

	// The generator works in ticks, as iperf3 does. Waking for each packet would
	// cost more than sending it, and the routers need the cores.
	tick = time.Millisecond

	// After a stall the generator makes up for this much at most, and goes on
	// from there. A longer burst would be a load that no source asked for.
	maxLag = 5 * tick

	// quietTime without a delivery means that the network has drained.
	quietTime = 200 * time.Millisecond
)

// A Flow is UDP over IPv4 from one host to another.
type Flow struct {
	From, To  *Node
	Codepoint dscp.Codepoint
	Size      int // of a frame
	Sources   []traffic.Source
}

// A Tally is what the hosts counted of a flow.
type Tally struct {
	Sent, Delivered uint64
}

// Loss returns the share of packets lost, or 0 if none was sent.
func (t Tally) Loss() float64 {
	if t.Sent == 0 {
		return 0
	}
	return 1 - float64(t.Delivered)/float64(t.Sent)
}

// Send runs flows for the warm-up and then for the duration, waits for the
// network to drain, and returns their tallies for the duration alone.
func Send(ctx context.Context, flows []Flow, warmUp, duration time.Duration) ([]Tally, error) {
	var g generator
	defer g.close()
	for _, flow := range flows {
		if err := g.add(flow); err != nil {
			return nil, fmt.Errorf("open a flow from %s to %s: %w", flow.From.Name, flow.To.Name, err)
		}
	}
	if err := g.run(ctx, warmUp, warmUp+duration); err != nil {
		return nil, err
	}

	tallies := make([]Tally, len(flows))
	for i, f := range g.flows {
		tallies[i] = f.Tally
	}
	return tallies, nil
}

// A generator plays every host from one goroutine. It sends in the order of the
// sources' times, so that a late wake-up is a burst of all flows alike.
type generator struct {
	flows   []*liveFlow
	sources []traffic.Source
	owners  []*liveFlow // of the sources
}

// A liveFlow is a flow's two sockets. A packet's first byte says whether it counts.
type liveFlow struct {
	Tally
	out, in int
	packet  []byte
}

func (g *generator) add(flow Flow) error {
	f := &liveFlow{out: -1, in: -1, packet: make([]byte, flow.Size-udpFrameHeaders)}
	g.flows = append(g.flows, f)
	for _, source := range flow.Sources {
		g.sources, g.owners = append(g.sources, source), append(g.owners, f)
	}

	if err := errors.Join(openUDP(flow.From, &f.out), openUDP(flow.To, &f.in)); err != nil {
		return err
	}
	if err := unix.Bind(f.in, &unix.SockaddrInet4{Addr: flow.To.IPv4().As4()}); err != nil {
		return err
	}
	to, err := unix.Getsockname(f.in)
	if err != nil {
		return err
	}
	return errors.Join(
		unix.Connect(f.out, to),
		unix.SetsockoptInt(f.out, unix.IPPROTO_IP, unix.IP_TOS, int(flow.Codepoint)<<2),
		unix.SetsockoptInt(f.in, unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20),
	)
}

func openUDP(node *Node, fd *int) error {
	return node.Do(func() (err error) {
		*fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	})
}

func (g *generator) run(ctx context.Context, warmUp, end time.Duration) error {
	agenda := traffic.NewAgenda(len(g.sources))
	for i, source := range g.sources {
		agenda.Set(i, source.Next())
	}
	start := time.Now()
	i, at := agenda.First()

	for busyAt := start; at < end || time.Since(busyAt) < quietTime; time.Sleep(tick) {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if lag := time.Since(start) - at; lag > maxLag && at < end {
			start = start.Add(lag - maxLag)
		}
		for now := min(time.Since(start), end); at < now; i, at = agenda.First() {
			if err := g.owners[i].send(at >= warmUp); err != nil {
				return err
			}
			agenda.Set(i, g.sources[i].Next())
			busyAt = time.Now()
		}
		for _, f := range g.flows {
			if f.receive() {
				busyAt = time.Now()
			}
		}
	}
	return nil
}

func (f *liveFlow) send(counts bool) error {
	if counts {
		f.packet[0] = 1
		f.Sent++
	}
	if _, err := unix.Write(f.out, f.packet); err != nil {
		return fmt.Errorf("send: %w", err)
	}
	return nil
}

// receive counts the packets that have arrived, and reports whether any had.
func (f *liveFlow) receive() (arrived bool) {
	var first [1]byte
	for {
		if _, _, err := unix.Recvfrom(f.in, first[:], unix.MSG_DONTWAIT); err != nil {
			return arrived
		}
		f.Delivered += uint64(first[0])
		arrived = true
	}
}

func (g *generator) close() {
	for _, f := range g.flows {
		_ = unix.Close(f.out)
		_ = unix.Close(f.in)
	}
}

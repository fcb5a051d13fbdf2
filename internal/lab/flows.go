package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/traffic"
)

const (
	udpFrameHeaders = 14 + 20 + 8 // Ethernet, IPv4 and UDP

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

// Loss returns the share of packets lost.
func (t Tally) Loss() float64 { return 1 - float64(t.Delivered)/float64(t.Sent) }

// Send runs flows for the warm-up and then for the duration, waits for the
// network to drain, and returns their tallies for the duration alone.
func Send(ctx context.Context, flows []Flow, warmUp, duration time.Duration) ([]Tally, error) {
	var readers sync.WaitGroup
	defer readers.Wait()

	live := make([]*liveFlow, len(flows))
	for i, flow := range flows {
		f := &liveFlow{packet: make([]byte, flow.Size-udpFrameHeaders)}
		defer f.close()
		if err := f.open(flow); err != nil {
			return nil, fmt.Errorf("open a flow from %s to %s: %w", flow.From.Name, flow.To.Name, err)
		}
		readers.Go(f.read)
		live[i] = f
	}

	if err := sendAll(ctx, flows, live, warmUp, warmUp+duration); err != nil {
		return nil, err
	}
	tallies := make([]Tally, len(flows))
	for changed := true; changed; {
		time.Sleep(quietTime)
		changed = false
		for i, f := range live {
			before := tallies[i]
			tallies[i] = Tally{Sent: f.sent, Delivered: f.delivered.Load()}
			changed = changed || tallies[i].Delivered != before.Delivered
		}
	}
	return tallies, nil
}

// sendAll sends from one goroutine, in the order of the sources' times, so that
// a late wake-up is a burst of all flows alike.
func sendAll(ctx context.Context, flows []Flow, live []*liveFlow, warmUp, end time.Duration) error {
	var schedule traffic.Schedule[*liveFlow]
	for i, flow := range flows {
		for _, source := range flow.Sources {
			schedule.Add(source, live[i])
		}
	}
	for start := time.Now(); ctx.Err() == nil; {
		at, f := schedule.Next()
		if at >= end {
			return nil
		}
		time.Sleep(at - time.Since(start))
		if err := f.send(at >= warmUp); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// A liveFlow is a flow's two sockets. A packet's first byte says whether it counts.
type liveFlow struct {
	out, in   *net.UDPConn
	packet    []byte
	sent      uint64
	delivered atomic.Uint64
}

func (f *liveFlow) open(flow Flow) error {
	err := flow.To.Do(func() (err error) {
		f.in, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(flow.To.IPv4(), 0)))
		return err
	})
	if err != nil {
		return err
	}
	err = flow.From.Do(func() (err error) {
		f.out, err = net.DialUDP("udp4", nil, f.in.LocalAddr().(*net.UDPAddr))
		return err
	})
	if err != nil {
		return err
	}
	raw, err := f.out.SyscallConn()
	if err != nil {
		return err
	}
	var errTOS error
	err = raw.Control(func(fd uintptr) {
		errTOS = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TOS, int(flow.Codepoint)<<2)
	})
	return errors.Join(err, errTOS, f.in.SetReadBuffer(4<<20))
}

func (f *liveFlow) send(counts bool) error {
	if counts {
		f.packet[0] = 1
		f.sent++
	}
	_, err := f.out.Write(f.packet)
	return err
}

func (f *liveFlow) read() {
	var first [1]byte
	for {
		if _, err := f.in.Read(first[:]); err != nil {
			return
		}
		f.delivered.Add(uint64(first[0]))
	}
}

func (f *liveFlow) close() {
	for _, conn := range []*net.UDPConn{f.out, f.in} {
		if conn != nil {
			_ = conn.Close()
		}
	}
}

//go:build linux

package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

const (
	// reconnectInterval is how soon a connection tries again if it found no path.
	reconnectInterval = 100 * time.Millisecond

	// unsentBudget is how many bytes the sockets of a scenario may hold together that TCP has
	// not sent yet. They keep a connection busy while its writer waits for a core.
	unsentBudget = 64 << 20

	segmentsPerWrite = 32
)

// A tcpFlow is a flow of Linux's own TCP connections, between sockets of this process.
type tcpFlow struct {
	*tap
	options namespaces.TCPOptions
	data    []byte // of one write: whole segments, so that no short one is sent

	// The receivers note their reads here, since only the goroutine that polls the tap may count.
	mu    sync.Mutex
	reads []tcpRead // since the last poll
}

// A tcpRead is data that a receiver has read.
type tcpRead struct {
	at        time.Time
	bytes     int
	completes bool // it has the connection's last byte
}

func newTCPFlow(t *tap) *tcpFlow {
	var connections int
	for _, flow := range t.scenario.Flows {
		if flow.IsTCP() {
			connections += flow.Count
		}
	}
	payload := t.Size - tcpHeaders - tcpTimestamps
	f := &tcpFlow{
		tap: t, data: make([]byte, segmentsPerWrite*payload),
		options: namespaces.TCPOptions{Congestion: t.Congestion, TOS: t.tos(0), MSS: t.Size - tcpHeaders, MaxUnsent: min(unsentBudget/connections, 1<<20)},
	}
	if t.Rate != 0 {
		// A scenario's rate counts the frames of all connections, and a socket's only its own data.
		f.options.MaxRate = max(t.Rate.Bytes(time.Second)*float64(payload)/float64(t.Size*t.Count), 1)
	}
	return f
}

// play runs the flow from its start to its stop, or until the context ends.
func (f *tcpFlow) play(ctx context.Context, drain bool) error {
	listener, err := f.to.ListenTCP(f.serverPort, f.options)
	if err != nil {
		return fmt.Errorf("flow %s: %w", f.Name, err)
	}
	// The receivers outlast the senders, to read what is on its way at the stop.
	receiving, stopReceiving := context.WithCancel(context.WithoutCancel(ctx))
	var receivers sync.WaitGroup
	receivers.Go(func() { f.accept(receiving, listener, &receivers) })

	if err = f.sendAll(ctx); err == nil && drain {
		f.drain()
	}
	stopReceiving()
	receivers.Wait()
	f.countReads()
	return err
}

func (f *tcpFlow) sendAll(ctx context.Context) error {
	start, stop := f.scenario.Span(f.Flow)
	ctx, cancel := context.WithDeadline(ctx, f.start.Add(stop))
	defer cancel()
	if !sleep(ctx, time.Until(f.start.Add(start))) {
		return nil
	}

	errs := make([]error, f.Count)
	var senders sync.WaitGroup
	for i := range f.Count {
		senders.Go(func() {
			if errs[i] = f.send(ctx, f.clientPort+uint16(i)); errs[i] != nil {
				cancel()
			}
		})
	}
	// Once all connections have completed, there is nothing more to look for.
	for len(f.parts[0].Completions) < f.Count && sleep(ctx, 2*pollInterval) {
		f.poll()
		f.countReads()
	}
	cancel()
	senders.Wait()

	for _, err := range errs {
		if err != nil {
			return fmt.Errorf("flow %s: %w", f.Name, err)
		}
	}
	return nil
}

// send runs one connection until the context ends. A path that is cut is no error.
func (f *tcpFlow) send(ctx context.Context, port uint16) error {
	for {
		began, err := f.connectAndWrite(ctx, port)
		if err != nil || began || !sleep(ctx, reconnectInterval) {
			return err
		}
	}
}

// connectAndWrite reports whether the connection was made.
func (f *tcpFlow) connectAndWrite(ctx context.Context, port uint16) (began bool, err error) {
	conn, err := f.from.ConnectTCP(port, f.to, f.serverPort, f.options)
	if errors.Is(err, namespaces.ErrNoPath) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	for written := int64(0); f.Bytes == 0 || written < f.Bytes; {
		data := f.data
		if f.Bytes != 0 {
			data = data[:min(int64(len(data)), f.Bytes-written)]
		}
		n, errWrite := conn.Write(data)
		if written += int64(n); errWrite != nil {
			return written > 0, nil // the flow has stopped, or its path is cut
		}
	}
	<-ctx.Done() // closing would discard what the socket has yet to deliver
	return true, nil
}

func (f *tcpFlow) accept(ctx context.Context, listener net.Listener, receivers *sync.WaitGroup) {
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()

	for ctx.Err() == nil {
		if conn, err := listener.Accept(); err == nil {
			receivers.Go(func() { f.receive(ctx, conn) })
		} else {
			sleep(ctx, pollInterval) // it is closed, or out of descriptors
		}
	}
}

func (f *tcpFlow) receive(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	buffer := make([]byte, 16<<10)
	for total := int64(0); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return
		}
		total += int64(n)
		f.mu.Lock()
		f.reads = append(f.reads, tcpRead{at: time.Now(), bytes: n, completes: total == f.Bytes})
		f.mu.Unlock()
	}
}

func (f *tcpFlow) countReads() {
	f.mu.Lock()
	defer f.mu.Unlock()

	start, _ := f.scenario.Span(f.Flow)
	for _, read := range f.reads {
		if f.received(read.bytes, read.at); read.completes {
			f.parts[0].Complete(start, read.at.Sub(f.start))
		}
	}
	f.reads = f.reads[:0]
}

// prepareForTCP sets up the two hosts of a flow of either kind of TCP. Doing so again
// changes nothing.
func (n *Network) prepareForTCP(t *tap) error {
	// Without super-packets, the tap sees each packet that a queue will.
	for _, i := range t.from.Interfaces {
		if err := t.from.Netlink.LinkSetGSOMaxSegs(i.Link, 1); err != nil {
			return fmt.Errorf("flow %s: switch segmentation offload off: %w", t.Name, err)
		}
	}
	t.smallBuffers = errors.Join(t.from.TuneTCP(), t.to.TuneTCP()) != nil

	route := tcpRoute{from: n.FlowEnd(t.From), to: n.FlowEnd(t.To), port: t.serverPort, congestion: t.Congestion, ecn: t.ECN}
	if err := n.addTCPRoute(route); err != nil {
		return fmt.Errorf("flow %s: %w", t.Name, err)
	}
	return nil
}

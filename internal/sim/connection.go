package sim

import (
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/impairment"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
	"github.com/prorata-router/prorata/internal/sim/tcp"
)

const (
	// hostDelay is the mean time that two hosts take over a segment and its acknowledgement.
	// It varies, as on a real machine. With exact times, flows lock into phases in which a
	// full queue favours some of them ("On Traffic Phase Effects in Packet-Switched Gateways").
	hostDelay = 100 * time.Microsecond

	// openingSpread is the time within which the connections of one flow open.
	openingSpread = time.Millisecond
)

// newHostLink returns the last link of every acknowledgement's path, which stands for the hosts.
// Since it takes time, no sender hears of a segment while it is still sending.
func newHostLink(n *network, random *rand.Rand) *link {
	delay := impairment.Delay{Mean: hostDelay, Jitter: hostDelay}
	return &link{network: n, index: len(n.links), delay: delay, random: random, isAwaited: true, wakeAt: traffic.Never}
}

// A connection joins a TCP model to the network.
type connection struct {
	*network
	sender
	model *tcp.Conn

	opened time.Duration
	number int           // among all connections
	wakeAt time.Duration // no later than the model's deadline
}

// A tcpHeader is what a packet of a connection carries.
type tcpHeader struct {
	connection *connection
	segment    tcp.Segment
	ack        tcp.Ack
}

func newConnection(n *network, s sender, random *rand.Rand) *connection {
	f := s.flow
	start, stop := n.scenario.Span(f.Flow)
	config := tcp.Config{
		Control: f.Congestion, ECN: f.ECN, FrameLen: f.Size, Bytes: f.Bytes,
		Start: start + time.Duration(random.Int64N(int64(openingSpread))), Stop: stop,
	}
	if f.Rate != 0 {
		config.Rate = max(f.Rate/aqm.Rate(f.Count), 1)
	}
	c := &connection{network: n, sender: s, opened: config.Start, number: len(n.connections), wakeAt: traffic.Never}
	c.model = tcp.NewConn(config, c, random.Float64)
	return c
}

// Send starts a segment on its way.
func (c *connection) Send(now time.Duration, segment *tcp.Segment) {
	j := journey{kind: tcpData, path: &c.flow.routes[0].there, size: int32(segment.Size)}
	if segment.SYN {
		j.kind = tcpSYN
	}
	c.start(now, j, segment.ECN, tcpHeader{segment: *segment})
}

// Reply starts an acknowledgement on its way, in the class of the data.
func (c *connection) Reply(now time.Duration, ack tcp.Ack) {
	c.start(now, journey{kind: tcpAck, path: &c.flow.routes[0].back, size: tcp.HeaderLen}, aqm.NotECT, tcpHeader{ack: ack})
}

func (c *connection) start(now time.Duration, j journey, ecn aqm.ECN, header tcpHeader) {
	header.connection = c
	j.part, j.sentAt, j.source, j.header = c.flow.parts[0], now, int32(c.index), c.headers.add(header)
	p := aqm.Packet{ID: c.journeys.add(j), Flow: c.hash, Class: j.part.Class, Count: 1, Arrival: now, ECN: ecn}
	if j.kind == tcpAck {
		p.Flow = ^p.Flow
	}
	c.forward(&p)
}

// receive takes a segment that has arrived.
func (c *connection) receive(now time.Duration, segment *tcp.Segment) {
	part := c.flow.parts[0]
	bytes, complete := c.model.Receive(now, segment)
	if window, counts := c.window(now); counts {
		part.Windows[window].Payload += uint64(bytes)
	}
	if complete {
		part.Complete(c.opened, now)
	}
	c.reschedule()
}

func (c *connection) acknowledge(now time.Duration, ack tcp.Ack) {
	c.model.Acknowledge(now, ack)
	c.reschedule()
}

func (c *connection) wake(now time.Duration) {
	if c.model.Deadline() <= now {
		c.model.Wake(now)
	}
	c.wakeAt = c.model.Deadline()
	c.timers.Set(c.number, c.wakeAt)
}

// reschedule only ever brings the connection's time forward. Most timers are put off again
// and again, and it is cheaper to wake too early than to follow them.
func (c *connection) reschedule() {
	if at := c.model.Deadline(); at < c.wakeAt {
		c.wakeAt = at
		c.timers.Set(c.number, at)
	}
}

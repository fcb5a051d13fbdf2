// Package tcp models one TCP connection, packet by packet, as Linux runs it. It has no
// clock and no network: its caller hands it the time, and carries its packets.
//
// One sender serves every congestion control. It finds losses with RACK and tail loss probes
// (RFC 8985), and has a retransmission timer (RFC 6298). The receiver delays its
// acknowledgements.
//
// The model is simpler than Linux in three ways. Data is numbered in segments, not bytes.
// An acknowledgement tells of all that has arrived, where SACK has room for three ranges.
// And a needless reduction of the window is not undone.
package tcp

import (
	"math"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
)

// HeaderLen is the bytes of a frame that are not data: Ethernet, IPv4, and TCP with timestamps.
// It is also the size of an acknowledgement.
const HeaderLen = hdr.EthernetLen + hdr.IPv4Len + 32

// Never is the time of a timer that is not set.
const Never = time.Duration(math.MaxInt64)

// Controls are the values of Config.Control.
var Controls = []string{"reno", "cubic", "bbr", "prague"}

// A Config describes a connection.
type Config struct {
	Control     string
	ECN         bool     // which "prague" always uses
	FrameLen    int      // of a full segment
	Bytes       int64    // of data to send; zero is without end
	Rate        aqm.Rate // of frames, at which the application writes; zero is no limit
	Start, Stop time.Duration
}

func (c *Config) segmentLen() int64 { return int64(c.FrameLen - HeaderLen) }

// segments returns how many segments the data makes.
func (c *Config) segments() int64 {
	if c.Bytes == 0 {
		return math.MaxInt64
	}
	return (c.Bytes + c.segmentLen() - 1) / c.segmentLen()
}

// dataBefore returns the bytes of data in the segments before the given one.
func (c *Config) dataBefore(sequence int64) int64 {
	if sequence >= c.segments() {
		return c.Bytes
	}
	return sequence * c.segmentLen()
}

// A Segment is one transmission by the sender.
type Segment struct {
	Size int // of its frame
	ECN  aqm.ECN
	SYN  bool // it opens the connection, and has no data

	number   int64 // counts transmissions, so that a retransmission has a new one
	sequence int64 // its place in the data
	sentAt   time.Duration
	rate     rateMark
}

// An Ack is an acknowledgement on its way to the sender.
type Ack struct {
	arrivals int64 // how many segments the receiver has had
}

// A Network carries a connection's packets. It may call Conn.Receive at once, but it must
// not call Conn.Acknowledge from within either method.
type Network interface {
	Send(now time.Duration, segment *Segment)
	Reply(now time.Duration, ack Ack)
}

// A Conn is the two ends of a connection, in which the data flows one way.
type Conn struct {
	config   Config
	sender   sender
	receiver receiver
}

// NewConn returns a connection that opens at the configuration's start. The control must be
// one of Controls. The function lot returns random numbers from 0 to 1.
func NewConn(config Config, network Network, lot func() float64) *Conn {
	c := &Conn{config: config}
	c.receiver = newReceiver(network)
	c.sender.init(&c.config, network, lot)
	return c
}

// Deadline returns when Wake should next be called, or Never. Any other call may change it.
func (c *Conn) Deadline() time.Duration {
	if at := min(c.sender.deadline(), c.receiver.ackAt); at < c.config.Stop {
		return at
	}
	return Never
}

// Wake runs the timers that are due.
func (c *Conn) Wake(now time.Duration) {
	if c.receiver.ackAt <= now {
		c.receiver.acknowledge(now)
	}
	if now < c.config.Stop {
		c.sender.wake(now)
	}
}

// Receive takes a segment that has arrived, with the ECN field that it has by now. It returns
// the bytes that the application can newly read, and whether those were the last.
func (c *Conn) Receive(now time.Duration, segment *Segment) (bytes int64, complete bool) {
	before := c.receiver.data.next
	c.receiver.receive(now, segment, segment.Size < c.config.FrameLen)
	after := c.receiver.data.next
	return c.config.dataBefore(after) - c.config.dataBefore(before), after > before && after == c.config.segments()
}

// Acknowledge takes an acknowledgement that has reached the sender.
func (c *Conn) Acknowledge(now time.Duration, ack Ack) {
	if now >= c.config.Stop {
		return
	}
	// The segments that it tells of are not copied into it. They wait with the receiver.
	unreported := &c.receiver.unreported
	if news := ack.arrivals - c.receiver.arrivals + int64(unreported.Len()); news > 0 {
		c.sender.acknowledged(now, unreported, int(news))
	}
}

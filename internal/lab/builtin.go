//go:build linux

package lab

import (
	"context"
	"iter"
	"time"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/sim"
)

// overtime is how long after the end a generator that is behind may go on.
const overtime = 100 * time.Millisecond

// builtIn sends the simulator's own packets, for the flows that are not tapped.
type builtIn struct {
	*namespaces.Generator
	packets iter.Seq[sim.Packet]
	streams []*stream
	byFlow  []*stream // nil for a tapped flow
	payload []byte

	due, skipped uint64  // packets after the warm-up
	unreached    float64 // the share of the counted time that was left when the generator gave up
}

// A stream is one flow of the generator.
type stream struct {
	*flowCounter
	index             int
	leaving, arriving []message // by source
}

// A message is the state of the message that a source is sending, or that is arriving from it.
type message struct {
	number  uint32
	packets uint64
}

// isTapped reports whether a flow's packets come from TCP or iperf3, and so are counted by a tap.
func isTapped(f *scenario.Flow) bool { return f.IsTCP() || f.UsesIperf() }

func newBuiltIn(job result.Job, counters []*flowCounter) (b *builtIn, err error) {
	b = &builtIn{
		packets: sim.Packets(job, func(f *scenario.Flow) bool { return !isTapped(f) }),
		byFlow:  make([]*stream, len(counters)),
		payload: make([]byte, maxFrame),
	}
	var streams []namespaces.Stream
	for i, c := range counters {
		if !isTapped(c.Flow) {
			b.byFlow[i] = &stream{flowCounter: c, index: len(streams), leaving: make([]message, c.Count), arriving: make([]message, c.Count)}
			b.streams = append(b.streams, b.byFlow[i])
			streams = append(streams, namespaces.Stream{From: c.from, To: c.to, Senders: c.Count, Echo: c.Source == scenario.Ping})
		}
	}
	b.Generator, err = namespaces.NewGenerator(streams, b.arrived)
	return b, err
}

// play sends until the end of the scenario, or of the context.
func (b *builtIn) play(ctx context.Context, s *scenario.Scenario) error {
	for packet := range b.packets {
		inTime := b.Await(ctx, packet.At)
		if ctx.Err() != nil {
			break
		}
		if !inTime && time.Since(b.Start) > s.Duration+overtime {
			b.unreached = min(float64(s.Duration-packet.At)/float64(s.Duration-s.WarmUp), 1)
			break
		}
		stream := b.byFlow[packet.Flow]
		if packet.At >= s.WarmUp {
			if b.due++; !inTime {
				b.skipped++
			}
		}
		if inTime {
			if err := b.send(stream, packet); err != nil {
				return err
			}
		}
		if message := &stream.leaving[packet.Source]; packet.EndsMessage {
			message.number, message.packets = message.number+1, 0
		}
	}
	b.Await(ctx, s.Duration)
	return nil
}

func (b *builtIn) send(s *stream, packet sim.Packet) error {
	message := &s.leaving[packet.Source]
	message.packets++
	p := probe{
		inMessage: s.Message > 1, endsMessage: packet.EndsMessage,
		part: uint8(packet.Part), window: s.window(packet.At), source: uint32(packet.Source),
		message: message.number, packets: uint16(message.packets), sentAt: microseconds(time.Now()),
	}
	p.write(b.payload)

	s.sent(packet.Part, p.window)
	if p.closesCountedMessage() {
		s.parts[p.part].MessagePackets += message.packets
	}
	frame := min(max(packet.Size, minFrame), maxFrame)
	return b.Send(s.index, packet.Source, s.tos(packet.Part), b.payload[:frame-namespaces.UDPHeaders])
}

// closesCountedMessage reports whether the probe ends a message that is counted. A message
// is counted if its last packet is sent after the warm-up.
func (p *probe) closesCountedMessage() bool {
	return p.inMessage && p.endsMessage && p.window != uncounted
}

func (b *builtIn) arrived(a namespaces.Arrival) {
	s, p := b.streams[a.Stream], readProbe(a.Head[:])
	if int(p.source) >= len(s.arriving) || int(p.part) >= len(s.parts) {
		return // a lab that stays up has other traffic too
	}
	s.delivered(int(p.part), p.window, delivery{at: a.At, delay: p.delay(a.At), frame: namespaces.UDPHeaders + a.Len, tos: a.TOS})

	m := &s.arriving[p.source]
	if m.number != p.message {
		*m = message{number: p.message}
	}
	if m.packets++; p.closesCountedMessage() && uint16(m.packets) == p.packets {
		s.parts[p.part].GoodPackets += m.packets
	}
}

// drain waits for the packets that are on their way.
func (b *builtIn) drain() {
	var quiet time.Duration
	for _, s := range b.streams {
		quiet = max(quiet, s.quietTime())
	}
	b.Drain(quiet)
}

//go:build linux

package link

import (
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// A Change is a link's place in a valid configuration, and among the stages that run it.
type Change struct {
	Config settings.Config
	Index  int
	MTU    int

	Counters           *account.Counters   // the queue stage's
	Producer, Consumer *microengine.Engine // of the queue and transmit stages

	// Reclassify gives a packet the new number of its class. It is nil if the classes have
	// kept their numbers.
	Reclassify func(*port.Packet)

	// KeepRate keeps a rate that SetRate has given, in place of the configuration's.
	KeepRate bool
}

// Suspend takes the link off its stages. They count nothing more for it, and Configure or
// Empty must follow.
func (l *Link) Suspend() {
	l.suspended = takeAll(l.Line)
	if l.Framer.Open() {
		l.Framer.endRun()
		l.suspended = append(l.suspended, takeAll(l.Line)...)
	}
}

func takeAll(line *port.Ring) (packets []*port.Packet) {
	line.Flush()
	for p, ok := line.Take(); ok; p, ok = line.Take() {
		packets = append(packets, p)
	}
	line.Release()
	return packets
}

// Empty drops all that a suspended link holds, because its port has been taken away or now
// forwards in the other way.
func (l *Link) Empty() {
	l.queue.Drain(func(queued aqm.Packet) { l.Framer.Discard(l.packet(queued.ID), int(queued.Segment), stats.PortRemoved) })
	for _, p := range slices.Concat(l.Frames, l.suspended, takeAll(l.Line), l.deferred()) {
		l.Framer.counters.Drop(p, l.Index, stats.PortRemoved)
	}
	l.Frames, l.suspended, l.senders = l.Frames[:0], nil, senders{}
}

// Configure gives a new or suspended link its parameters, and puts it on its stages. No
// packet is dropped or copied.
func (l *Link) Configure(c Change, now time.Duration) {
	before, keepRate := l.Parameters, c.KeepRate && l.rateIsSet
	l.config, l.Parameters, l.rateIsSet = c.Config, parametersOf(c.Config, c.Index), false
	l.Framer.counters, l.producer, l.consumer = c.Counters, c.Producer, c.Consumer
	l.Rules = keepRules(l.Rules, l.Port.Rules)
	l.delay.configure(l.Port)
	l.Loss.configure(l.Port)

	// A queue's packets get their port's new index as they leave it.
	newCarrier := l.Port.Carrier != before.Port.Carrier
	adapt := func(p *port.Packet) {
		if p.Meta.Out = l.Index; c.Reclassify != nil {
			c.Reclassify(p)
		}
		if newCarrier && p.Meta.AtL3 {
			l.MakeRoomForCarrier(p, c.MTU, c.Counters)
		}
	}
	for _, p := range slices.Concat(l.Frames, l.suspended, l.deferred()) {
		if adapt(p); newCarrier && p.Meta.AtL3 {
			l.checkGSOFrame(p, c.Counters)
		}
	}
	l.setLine(l.suspended)
	l.suspended = nil

	var convert func(*aqm.Packet)
	if c.Reclassify != nil || newCarrier || l.Framing != before.Framing {
		convert = l.converter(adapt)
	}
	_ = l.queue.Reconfigure(l.Port.Queue, now, convert) // the configuration is valid
	l.queue.Reserve()

	if keepRate { // it has been taken before, so it cannot fail
		if _ = l.SetRate(before.Port.Rate, now); before.Paused {
			_ = l.SetRate(0, now)
		}
	}
}

// converter returns a function that adapts a queued packet, and tells the queue its new
// class and size.
func (l *Link) converter(adapt func(*port.Packet)) func(*aqm.Packet) {
	adapted := map[uint32]bool{} // the segments of a super-packet share one buffer
	return func(queued *aqm.Packet) {
		p := l.pool.Packet(queued.ID)
		if !adapted[queued.ID] {
			adapted[queued.ID] = true
			adapt(p)
		}
		queued.Class, queued.Size = int(p.Meta.Class), l.size(p, queued.Segment)
	}
}

// setLine makes a delay line that holds the given packets. It is as short as they and the
// parameters allow. The last packet may have to wait in the framer, as it did before.
// Otherwise the line of a stuck port would double at each reload.
func (l *Link) setLine(packets []*port.Packet) {
	l.Line = microengine.NewRing[*port.Packet](max(lineSize(l.Port, limit.SmallestFrame), len(packets)-1), l.producer, l.consumer)
	for _, p := range packets {
		if !l.Line.Put(p) {
			l.Framer.postpone(p)
		}
	}
	l.Line.Flush()
}

// SetRate changes the rate until the next Configure, and 0 pauses the link. It fails only if
// the port had no rate, and its settings do not allow one.
func (l *Link) SetRate(rate aqm.Rate, now time.Duration) error {
	l.Serve(now) // what was due at the old rate
	if rate != 0 && l.Port.Rate == 0 {
		shaped := l.Port.Queue
		shaped.Rate, shaped.Guarantees = rate, settings.Guarantees(l.config)
		if err := l.queue.Reconfigure(shaped, now, nil); err != nil {
			return err
		}
	}
	l.queue.SetRate(rate, now)
	l.queue.Reserve()
	l.Framer.run.full = true // its next segment may now be long in coming

	if l.rateIsSet, l.Paused = true, rate == 0; l.Paused {
		return nil
	}
	l.Port.Rate = rate
	l.GSOBytes = l.gsoBytes()
	l.delay.configure(l.Port)
	if lineSize(l.Port, limit.SmallestFrame) > l.Line.Cap() {
		l.setLine(takeAll(l.Line))
	}
	return nil
}

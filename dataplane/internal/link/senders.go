//go:build linux

package link

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
)

const (
	// MaxDeferred is the most packets that wait in front of a link's queue. A socket with
	// Linux's default buffer blocks after about 280 small ones.
	MaxDeferred = 512

	// maxDeferredBytes is the most of one flow. A socket that has sent more is not waiting.
	maxDeferredBytes = 256 << 10

	// ownShare is how many packets a flow may always have in the queue. Two keep the link busy.
	ownShare = 2
)

// senders makes the machine's own programs wait, as a qdisc does.
//
// A socket blocks when its buffer is full of packets that have not left. But that is far more
// than a discipline lets stand in its queue, so most of a burst would be dropped first. Such
// packets therefore wait in front of the queue, each flow by itself. A flow may have as many
// in the queue as the traffic that cannot be made to wait, and ownShare more.
type senders struct {
	flows           [16]sender // by hash
	waiting, queued int
	now             time.Duration // the latest departure or arrival
	arrival         aqm.Packet
}

type sender struct {
	first, last            uint32 // the IDs of the packets that wait, which Held.Next links
	waiting, bytes, queued int
}

func (s *senders) of(p *port.Packet) *sender { return &s.flows[p.Meta.Flow%uint32(len(s.flows))] }

// Defer takes a packet whose sender can be made to wait, in place of Describe and Offer.
func (l *Link) Defer(p *port.Packet, labeller *aqm.Labeller) {
	if labeller != nil && !p.Meta.Labelled {
		p.Meta.Label, p.Meta.Labelled = label(labeller, p, 0), true
	}
	l.Serve(p.Meta.Arrival)

	s, f := &l.senders, l.senders.of(p)
	if f.waiting == 0 {
		f.first = p.ID()
	} else {
		port.HeldOf(l.pool.Packet(f.last)).Next = p.ID()
	}
	f.last, s.now = p.ID(), max(s.now, p.Meta.Arrival)
	f.waiting, f.bytes, s.waiting = f.waiting+1, f.bytes+port.Length(p), s.waiting+1
	l.admit(f)
}

// admit offers the queue those of a flow's packets that may enter it, or that cannot wait.
func (l *Link) admit(f *sender) (admitted bool) {
	s := &l.senders
	for f.waiting > 0 && (f.queued < ownShare+l.queue.Len()-s.queued || s.waiting > MaxDeferred || f.bytes > maxDeferredBytes) {
		p := l.packet(f.first)
		f.first, f.waiting, f.bytes, s.waiting = port.HeldOf(p).Next, f.waiting-1, f.bytes-port.Length(p), s.waiting-1
		f.queued, s.queued, p.Meta.Arrival = f.queued+1, s.queued+1, s.now
		l.Describe(p, &s.arrival)
		l.queue.Offer(&s.arrival)
		admitted = true
	}
	return admitted
}

func (l *Link) admitAll() (admitted bool) {
	for i := range l.senders.flows {
		admitted = l.admit(&l.senders.flows[i]) || admitted
	}
	return admitted
}

// left notes that a packet from Defer has been served or dropped.
func (s *senders) left(p *port.Packet) {
	s.of(p).queued--
	s.queued--
}

// deferred returns the packets that wait.
func (l *Link) deferred() (packets []*port.Packet) {
	for _, f := range l.senders.flows {
		for id := f.first; f.waiting > 0; f.waiting-- {
			p := l.pool.Packet(id)
			packets, id = append(packets, p), port.HeldOf(p).Next
		}
	}
	return packets
}

//go:build linux

package link

import (
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/stats"
)

// A super-packet that the kernel holds gets one verdict, so it has no runs. The queue still
// decides on each segment. The packet notes how many were dropped and marked, and goes on when
// the last has left the queue.

// serveHeld takes a segment of such a packet that has been served.
func (f *Framer) serveHeld(p *port.Packet, s Stamp, due time.Duration) {
	if s.Marked {
		port.HeldOf(p).Marked++
	}
	port.HeldOf(p).Served++
	p.Meta.Count, p.Meta.Label, p.Meta.Due = s.Count, s.Label, due
	f.counters.ExtraInFlight++ // it is neither in the queue nor on the line
	f.settleHeld(p)
}

// discardHeld drops a segment of such a packet.
func (f *Framer) discardHeld(p *port.Packet, reason stats.Reason) {
	f.counters.Outgoing(p).Drops.Add(reason, 1)
	if f.counters.Tap != nil {
		f.counters.Capture(p, p.Meta.Out, account.Dropped, reason)
	}
	port.HeldOf(p).Dropped++
	f.settleHeld(p)
}

func (f *Framer) settleHeld(p *port.Packet) {
	m, held := &p.Meta, port.HeldOf(p)
	switch m.Queued--; {
	case m.Queued > 0:
	case held.Served == 0:
		f.counters.Discard(p)
	default:
		f.counters.ExtraInFlight -= uint64(held.Served)
		f.counters.SetSegments(p, int(held.Served))
		f.put(p, Stamp{Count: m.Count, Label: m.Label}, m.Due)
	}
}

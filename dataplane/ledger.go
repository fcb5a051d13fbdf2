//go:build linux

package dataplane

import (
	"sync/atomic"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/stats"
)

// A ledger is one stage's counters, and the only way that it lets go of a
// packet without passing it on.
type ledger struct {
	ports []stats.Port
	cache *port.Cache

	whole *atomic.Int32 // super-packets on their way out whole, in all stages

	station    int
	classNames []string
	taps       *taps // during a capture
}

func (l *ledger) books() *ledger { return l }

func newCounters(config Config) []stats.Port {
	ports := make([]stats.Port, len(config.Ports))
	for i, p := range config.Ports {
		ports[i] = stats.Port{Name: p.Name, Classes: make([]stats.Traffic, len(config.Classes))}
	}
	return ports
}

// drop frees a packet, and counts it on a port.
func (l *ledger) drop(p *port.Packet, on uint8, reason stats.Reason) {
	drops := &l.ports[on].Unclassified
	if reason.Classified() {
		drops = &l.ports[on].Classes[p.Meta.Class].Drops
	}
	drops.Add(reason, p.Meta.Segments())
	if l.taps != nil {
		l.capture(p, on, Dropped, reason)
	}
	l.free(p)
}

// free lets go of a packet that has been counted.
func (l *ledger) free(p *port.Packet) {
	if p.Meta.SegmentHeader != 0 {
		l.whole.Add(-1)
	}
	l.cache.Put(p)
}

// leaveToKernel frees a packet that is not for forwarding. The kernel has a
// copy of its own.
func (l *ledger) leaveToKernel(p *port.Packet) {
	l.ports[p.Meta.In].Local += p.Meta.Segments()
	l.cache.Put(p)
}

// outgoing returns the counters of a routed packet's port and class.
func (l *ledger) outgoing(p *port.Packet) *stats.Traffic {
	return &l.ports[p.Meta.Out].Classes[p.Meta.Class]
}

func (l *ledger) report(s *stats.Snapshot) {
	for i := range l.ports {
		s.Ports[i].Merge(&l.ports[i])
	}
}

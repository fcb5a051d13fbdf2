//go:build linux

// Package account keeps a stage's account of its packets. A stage that does not pass a
// packet on must release it here, so that every packet is counted and every drop has a
// reason.
package account

import (
	"reflect"

	"golang.org/x/sys/cpu"

	"github.com/prorata-router/prorata/dataplane/internal/nfqueue"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// Counters hold one stage's statistics and its buffer cache.
type Counters struct {
	_ cpu.CacheLinePad // keeps the fields off a cache line that another core writes

	Ports  []stats.Port
	Cache  *port.Cache
	Budget Budget
	Tap    *Tap // during a capture

	// A super-packet takes one slot in a ring or a batch, but counts as all of its
	// segments. ExtraInFlight makes up the difference. A stage adds the extra segments when
	// it passes a super-packet on, and subtracts them when it frees one, so only the sum
	// over all stages has a meaning.
	ExtraInFlight uint64

	classNames []string
	verdicts   nfqueue.Verdicts
}

// New returns the counters of a stage.
func New(config settings.Config, cache *port.Cache, budget Budget) *Counters {
	return &Counters{Ports: NewPorts(config), Cache: cache, Budget: budget, classNames: settings.ClassNames(config), verdicts: nfqueue.NewVerdicts()}
}

// NewPorts returns zero counters for each port and class.
func NewPorts(config settings.Config) []stats.Port {
	ports := Padded[stats.Port](len(config.Ports))
	for i, p := range config.Ports {
		ports[i] = stats.Port{Name: p.Name, Classes: Padded[stats.Traffic](len(config.Classes))}
	}
	return ports
}

// Padded returns a slice for one core to write, with room around it so that it shares
// no cache line with another core's.
func Padded[T any](n int) []T {
	spare := 1 + 64/int(reflect.TypeFor[T]().Size())
	return make([]T, n+2*spare)[spare : spare+n : spare+n]
}

// Drop frees a packet, and counts it on a port.
func (c *Counters) Drop(p *port.Packet, on uint8, reason stats.Reason) {
	drops := &c.Ports[on].Unclassified
	if reason.Classified() {
		drops = &c.Ports[on].Classes[p.Meta.Class].Drops
	}
	drops.Add(reason, p.Meta.Segments())
	if c.Tap != nil {
		c.Capture(p, on, Dropped, reason)
	}
	c.Discard(p)
}

// Discard frees a packet whose drop the caller has counted. If the kernel holds the packet,
// it learns of that at FlushDrops.
func (c *Counters) Discard(p *port.Packet) {
	if p.Meta.IsHeld {
		c.verdicts.Drop(port.HeldOf(p).Ticket)
	}
	c.Free(p)
}

// FlushDrops tells the kernel of the held packets that have been dropped. Call it after each step.
func (c *Counters) FlushDrops() { c.verdicts.Flush() }

// Free returns a packet to the pool. The caller has already counted it.
func (c *Counters) Free(p *port.Packet) {
	c.Unreserve(p)
	c.Cache.Put(p)
}

// Unreserve takes a super-packet off its port's budget, and its further segments off those in flight.
func (c *Counters) Unreserve(p *port.Packet) {
	if p.Meta.Budgeted {
		c.Budget.release(p)
		c.ExtraInFlight -= uint64(p.Meta.ExtraSegments)
		p.Meta.Budgeted = false
	}
}

// CountSent counts a packet as sent, with all of its segments. It is given the packet's length
// without a link header, and the length of the link header that the port sends.
func (c *Counters) CountSent(p *port.Packet, length, linkHeader int) {
	traffic := c.Outgoing(p)
	traffic.SentPackets++
	traffic.SentBytes += uint64(length + linkHeader)
	if extra := int(p.Meta.ExtraSegments); extra > 0 {
		traffic.SentPackets += uint64(extra)
		traffic.SentBytes += uint64(extra * (linkHeader + int(p.Meta.CarrierLen) + int(p.Meta.SegmentHeader)))
	}
}

// LeaveToKernel frees a packet that is not for forwarding. The kernel has a
// copy of its own.
func (c *Counters) LeaveToKernel(p *port.Packet) {
	c.Ports[p.Meta.In].Local += p.Meta.Segments()
	c.Cache.Put(p)
}

// Outgoing returns the counters of a routed packet's port and class.
func (c *Counters) Outgoing(p *port.Packet) *stats.Traffic {
	return &c.Ports[p.Meta.Out].Classes[p.Meta.Class]
}

// Report adds the counters to a snapshot.
func (c *Counters) Report(s *stats.Snapshot) {
	for i := range c.Ports {
		s.Ports[i].Merge(&c.Ports[i])
	}
	s.InFlight += c.ExtraInFlight
}

//go:build linux

package dataplane

import (
	"reflect"

	"golang.org/x/sys/cpu"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/stats"
)

// counters hold one stage's statistics and its buffer cache. A stage that does not pass a
// packet on must release it through them, so that every packet is accounted for.
type counters struct {
	_ cpu.CacheLinePad // keeps the fields off a cache line that another core writes

	ports []stats.Port
	cache *port.Cache

	// A super-packet takes one slot in a ring or a batch, but counts as all of its
	// segments. extraInFlight makes up the difference. A stage adds the extra segments when
	// it passes a super-packet on, and subtracts them when it frees one, so only the sum
	// over all stages has a meaning.
	extraInFlight uint64
	budget        superPacketBudget

	slot       int // in the pipeline
	classNames []string
	tap        *tap // during a capture
}

func (c *counters) own() *counters { return c }

func newPortCounters(config Config) []stats.Port {
	ports := padded[stats.Port](len(config.Ports))
	for i, p := range config.Ports {
		ports[i] = stats.Port{Name: p.Name, Classes: padded[stats.Traffic](len(config.Classes))}
	}
	return ports
}

// padded returns a slice for one core to write, with room around it so that it shares
// no cache line with another core's.
func padded[T any](n int) []T {
	spare := 1 + 64/int(reflect.TypeFor[T]().Size())
	return make([]T, n+2*spare)[spare : spare+n : spare+n]
}

// drop frees a packet, and counts it on a port.
func (c *counters) drop(p *port.Packet, on uint8, reason stats.Reason) {
	drops := &c.ports[on].Unclassified
	if reason.Classified() {
		drops = &c.ports[on].Classes[p.Meta.Class].Drops
	}
	drops.Add(reason, p.Meta.Segments())
	if c.tap != nil {
		c.capture(p, on, Dropped, reason)
	}
	c.free(p)
}

// free returns a packet to the pool. The caller has already counted it.
func (c *counters) free(p *port.Packet) {
	if p.Meta.Budgeted {
		c.budget.release(p)
		c.extraInFlight -= uint64(p.Meta.ExtraSegments)
	}
	c.cache.Put(p)
}

// setSegments sets how many segments a super-packet counts as. The packet must have been
// reserved in its port's budget.
func (c *counters) setSegments(p *port.Packet, n int) {
	c.extraInFlight += uint64(n-1) - uint64(p.Meta.ExtraSegments)
	p.Meta.ExtraSegments = uint16(n - 1)
}

// leaveToKernel frees a packet that is not for forwarding. The kernel has a
// copy of its own.
func (c *counters) leaveToKernel(p *port.Packet) {
	c.ports[p.Meta.In].Local += p.Meta.Segments()
	c.cache.Put(p)
}

// outgoing returns the counters of a routed packet's port and class.
func (c *counters) outgoing(p *port.Packet) *stats.Traffic {
	return &c.ports[p.Meta.Out].Classes[p.Meta.Class]
}

func (c *counters) report(s *stats.Snapshot) {
	for i := range c.ports {
		s.Ports[i].Merge(&c.ports[i])
	}
	s.InFlight += c.extraInFlight
}

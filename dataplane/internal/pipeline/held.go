//go:build linux

package pipeline

import (
	"math"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
)

// admitHeld is admit for a packet that the kernel holds. The port that delivered it is the one
// that it will leave by, and has checked its headers.
func (r *receiver) admitHeld(p *port.Packet) {
	m, ip := &p.Meta, hdr.IP(p.Bytes()[hdr.EthernetLen:])
	m.Out, m.Count = m.In, 1
	if in := inputPort(r.forwarding.Table().Links, p, ip); in >= 0 {
		m.In, m.Transit = uint8(in), true
		m.Shaped = r.ingress[in] != 0 && r.ingress[in] != m.Out
	}
	on := receivedOn(m, r.ingress[m.In])
	r.Ports[on].Received++
	if r.Tap != nil {
		r.Capture(p, on, account.Received, 0)
	}
	p.Strip(hdr.EthernetLen)
	m.AtL3 = true

	var none, ignored carrier.Carrier
	trusted, foreign := &none, &ignored
	if m.Transit {
		trusted, foreign = &r.carriers.byPort[m.In], &r.foreign[m.In]
	}
	if trusted.Type == carrier.Option {
		if protocol, _, _ := ip.Ports(); protocol == unix.IPPROTO_ICMP || protocol == unix.IPPROTO_ICMPV6 {
			m.Quotes = trusted.Option
		}
	}
	// An ingress cannot take a forged option off, so that is left to the port that the packet leaves by.
	if toIngress := m.Transit && r.ingress[m.In] != 0 && !m.Shaped; ip.HasOptions() && !toIngress || trusted.Type != carrier.None {
		if err := r.carriers.stripFromIP(p, trusted, &r.Ports[m.In], foreign); err != nil {
			r.Drop(p, m.In, malformed(err))
			return
		}
	}
	r.out.Put(p)
}

// inputPort returns the port that a held packet came in by, or -1.
func inputPort(links []fib.Link, p *port.Packet, ip hdr.IP) int {
	in := int(port.HeldOf(p).Interface)
	if in == 0 {
		return -1
	}
	// The packet that a tunnel makes shows the interface of the one within.
	if slices.ContainsFunc(links[p.Meta.Out].Addresses, func(own netip.Prefix) bool { return own.Addr() == ip.Source() }) {
		return -1
	}
	for i := range links {
		if links[i].Index == in || slices.ContainsFunc(links[i].Aliases, func(a fib.Alias) bool { return a.Index == in }) {
			return i
		}
	}
	return -1
}

// PlanHeldSegments readies a super-packet that the kernel holds for its queue, and counts its
// segments as received. The kernel does not say how long they are, so they are taken to fill
// the smaller of the two ports' MTUs, as those of TCP nearly always do.
func (o *Output) PlanHeldSegments(p *port.Packet) {
	const leastMTU = 576

	m := &p.Meta
	mtu := max(min(o.Table.Links[m.In].MTU, o.Table.Links[m.Out].MTU), leastMTU)
	headers, ok := hdr.Segment(p.Bytes(), 1)
	if !ok || port.Length(p) <= mtu {
		m.Offload.GSO = port.NoGSO
		return
	}
	size := mtu - headers.HeaderLen()
	m.Offload.SegmentSize, m.SegmentHeader = uint16(size), uint16(headers.HeaderLen())

	o.Budget.Reserve(p, math.MaxInt32) // it takes no large buffer
	o.SetSegments(p, (port.Length(p)-headers.HeaderLen()+size-1)/size)
	o.countSegments(p)
}

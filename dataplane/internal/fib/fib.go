// Package fib holds what the router needs to know of the network: routes,
// links and neighbours.
package fib

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"sync/atomic"

	"github.com/gaissmai/bart"

	"github.com/prorata-router/prorata/hdr"
)

// A Table is a snapshot. It is replaced whole, never changed.
type Table struct {
	Routes *bart.Table[*Route]
	Links  []Link // by port

	// Index makes these from the routes.
	Local []netip.Prefix // those of the kind Local
	ipv4  *flatTrie

	// localEndings has the last bytes of the routable IPv4 addresses in Local.
	localEndings [256]bool
}

// Index must be called once the routes are in, and before To or From.
func (t *Table) Index() {
	flat := newFlatBuilder()
	t.Local, t.ipv4, t.localEndings = nil, flat.flatTrie, [256]bool{}
	for prefix, route := range t.Routes.AllSorted() {
		if prefix.Addr().Is4() {
			flat.add(prefix, route)
		}
		if route.Kind == Local {
			t.Local = append(t.Local, prefix)
			t.noteEndings(prefix)
		}
	}
}

func (t *Table) noteEndings(local netip.Prefix) {
	if first := local.Addr(); first.Is4() && !first.IsLoopback() {
		for i := range 1 << min(32-local.Bits(), 8) {
			t.localEndings[int(first.As4()[3])+i] = true
		}
	}
}

// FromLocal reports whether the routable source of an IPv4 packet has a route of the
// kind Local. Its last byte rules that out for most, without a lookup.
func (t *Table) FromLocal(ip hdr.IP) bool {
	return t.localEndings[ip[source4+3]] && t.From(ip).Kind == Local
}

// A Kind says what a route does with packets.
type Kind uint8

// The kinds of route.
const (
	Missing Kind = iota
	Forward
	Local // an address of the router, or a broadcast address
	Unreachable
	Prohibit
	Blackhole
)

// A Route is the best of the routes to one prefix.
type Route struct {
	Kind  Kind
	Paths []Path // at least one, if the kind is Forward
	MTU   int    // if the route sets one
}

// NoPort is the port of a path out of some other interface.
const NoPort = -1

// A Path is one of a route's next hops.
type Path struct {
	Port    int
	Gateway netip.Addr // none on a connected route; may be IPv6 on an IPv4 route
	Weight  int
}

// A Link is the state of a port's interface.
type Link struct {
	Index      int // zero if there is no such interface
	Up         bool
	MAC        hdr.MAC
	MTU        int
	Neighbours map[netip.Addr]*Neighbour // nil on a point-to-point link

	// Addresses are the sources that its ICMP errors can have, the best first.
	Addresses []netip.Prefix
}

// Source returns the address to send from, by way of a next hop: one on that
// hop's subnet, or else the best of the same version and scope.
func (l *Link) Source(to, nextHop netip.Addr) (source netip.Addr) {
	for _, own := range l.Addresses {
		addr := own.Addr()
		switch {
		case addr.Is4() != to.Is4():
		case addr.Is6() && addr.IsLinkLocalUnicast() != to.IsLinkLocalUnicast():
		case own.Contains(nextHop):
			return addr
		case !source.IsValid():
			source = addr
		}
	}
	return source
}

// A Neighbour is a next hop whose link address is known.
type Neighbour struct {
	MAC hdr.MAC

	// Stale is set while the address should be confirmed. Whoever asks the
	// kernel to do so clears it.
	Stale atomic.Bool
}

// A NextHop is an address on a port's link.
type NextHop struct {
	Port int
	Addr netip.Addr
}

var missing = &Route{Kind: Missing}

// Offsets in the IPv4 header.
const source4, destination4 = 12, 16

// To returns the route with the longest prefix that matches a packet's
// destination. It never returns nil.
func (t *Table) To(ip hdr.IP) *Route {
	if ip.Is4() {
		if route := t.ipv4.lookup(binary.BigEndian.Uint32(ip[destination4 : destination4+4])); route != nil {
			return route
		}
	}
	return t.Lookup(ip.Destination())
}

// From is To for the packet's source.
func (t *Table) From(ip hdr.IP) *Route {
	if ip.Is4() {
		if route := t.ipv4.lookup(binary.BigEndian.Uint32(ip[source4:])); route != nil {
			return route
		}
	}
	return t.Lookup(ip.Source())
}

// Lookup is To for any address, and slower.
func (t *Table) Lookup(destination netip.Addr) *Route {
	if route, ok := t.Routes.Lookup(destination); ok {
		return route
	}
	return missing
}

// NextHop picks a flow's path, in proportion to the paths' weights. Each bit of
// the flow's hash bears on the choice.
func (r *Route) NextHop(destination netip.Addr, flow uint32) NextHop {
	path := r.Path(flow)
	return NextHop{Port: path.Port, Addr: cmp.Or(path.Gateway, destination)}
}

// Path returns the path that NextHop picks.
func (r *Route) Path(flow uint32) *Path {
	if len(r.Paths) == 1 {
		return &r.Paths[0]
	}
	return r.pick(flow)
}

// pick stays out of line, so that Path is small enough to be inlined.
//
//go:noinline
func (r *Route) pick(flow uint32) *Path {
	total := 0
	for i := range r.Paths {
		total += r.Paths[i].Weight
	}
	const golden = 0x9E3779B97F4A7C15 // 2^64 over the golden ratio
	mixed := uint64(flow) * golden
	mixed = (mixed ^ mixed>>32) * golden
	lot := int(mixed >> 32 * uint64(total) >> 32)
	for i := range r.Paths {
		if lot -= r.Paths[i].Weight; lot < 0 {
			return &r.Paths[i]
		}
	}
	return &r.Paths[0]
}

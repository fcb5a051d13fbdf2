// Package fib holds what the router needs to know of the network: routes,
// links and neighbours.
package fib

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gaissmai/bart"

	"github.com/prorata-router/prorata/hdr"
)

// A Table is a snapshot of the forwarding information base (FIB). Once published it never
// changes: a new snapshot replaces it.
type Table struct {
	Routes *bart.Table[*Route]
	Links  []Link // by port

	IPsec IPsec

	// The kernel's settings for multipath routes.
	HashPorts4, HashPorts6 bool // the multipath hash covers the transport ports too
	AvoidFailed4           bool // IPv4 routes skip a gateway that does not answer

	// The method Index derives these from the routes.
	Local []netip.Prefix // the prefixes whose routes are of the kind Local
	ipv4  *flatTrie

	// localLastBytes has the last bytes of the routable IPv4 addresses in Local.
	localLastBytes [256]bool
}

// Index builds the lookup structures. Call it after the routes are inserted, and before To
// or From.
func (t *Table) Index() {
	var local []netip.Prefix
	for prefix, route := range t.Routes.All() {
		if route.Kind == Local {
			local = append(local, prefix)
		}
	}
	t.setLocal(local)
	t.ipv4 = newFlatTrie(t.Routes)
}

// Set changes the route to one prefix, or removes it if the route is nil. Its cost does
// not grow with the table. Earlier copies of the Table stay as they were.
func (t *Table) Set(prefix netip.Prefix, route *Route) {
	old, _ := t.Routes.Get(prefix)
	switch {
	case old == route:
		return
	case route == nil:
		t.Routes = t.Routes.DeletePersist(prefix)
	default:
		t.Routes = t.Routes.InsertPersist(prefix, route)
	}

	if was, is := old != nil && old.Kind == Local, route != nil && route.Kind == Local; is && !was {
		t.setLocal(append(slices.Clone(t.Local), prefix))
	} else if was && !is {
		t.setLocal(slices.DeleteFunc(slices.Clone(t.Local), func(other netip.Prefix) bool { return other == prefix }))
	}
	if prefix.Addr().Is4() {
		t.ipv4 = t.ipv4.updated(prefix, t.Routes)
	}
}

func (t *Table) setLocal(local []netip.Prefix) {
	t.Local, t.localLastBytes = local, [256]bool{}
	for _, prefix := range local {
		t.markLastBytes(prefix)
	}
}

func (t *Table) markLastBytes(local netip.Prefix) {
	if first := local.Addr(); first.Is4() && !first.IsLoopback() {
		for i := range 1 << min(32-local.Bits(), 8) {
			t.localLastBytes[int(first.As4()[3])+i] = true
		}
	}
}

// FromLocal reports whether an IPv4 packet's source has a route of the kind Local. The
// source must be routable. For most packets its last byte gives the answer without a
// lookup.
func (t *Table) FromLocal(ip hdr.IP) bool {
	return t.localLastBytes[ip[source4+3]] && t.From(ip).Kind == Local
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

	// Group is set if the route uses nexthop objects. Linux always skips the gateways of
	// such a route that do not answer.
	Group bool
}

// NoPort is the port of a path out of some other interface.
const NoPort = -1

// A Path is one of a route's next hops.
type Path struct {
	Port    int
	Gateway netip.Addr // none on a connected route; may be IPv6 on an IPv4 route
	Weight  int
	MTU     int // of the interface, if that is not a port
}

// A Link is the state of a port's interface.
type Link struct {
	Index      int // zero if there is no such interface
	Up         bool
	MAC        hdr.MAC
	MTU        int
	Neighbours map[netip.Addr]*Neighbour // nil on a point-to-point link

	// Failed are the neighbours that have not answered the kernel's requests.
	Failed map[netip.Addr]bool

	// Aliases are the macvlan interfaces on this one that are not ports themselves, such as
	// those of VRRP.
	Aliases []Alias

	LinkSettings

	// Addresses are the possible sources of ICMP errors sent on the link, the best first.
	Addresses []netip.Prefix
}

// An Alias is a macvlan interface on a port, which gives the port another MAC address.
type Alias struct {
	Index int
	Name  string
	MAC   hdr.MAC
}

// LinkSettings are the kernel's settings for an interface that the router follows.
type LinkSettings struct {
	ReversePath          ReversePath
	NoIPv6               bool
	Forwards4, Forwards6 bool // the kernel itself would forward what comes in

	// These say how long the kernel tries to resolve a neighbour. They are zero if unknown.
	ResolveTimeout4, ResolveTimeout6 time.Duration
}

// ReversePath is a value of rp_filter (RFC 3704).
type ReversePath uint8

// The filters. Zero is none.
const (
	StrictReversePath ReversePath = 1 // the route to the source leads back out of the interface
	LooseReversePath  ReversePath = 2 // there is a route to the source
)

// Source returns the source address for a packet sent through a next hop. It prefers an
// address on that hop's subnet, and otherwise takes the best one of the right IP version
// and scope.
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

// From returns the route to a packet's source. It never returns nil.
func (t *Table) From(ip hdr.IP) *Route {
	if ip.Is4() {
		if route := t.ipv4.lookup(binary.BigEndian.Uint32(ip[source4:])); route != nil {
			return route
		}
	}
	return t.Lookup(ip.Source())
}

// Lookup returns the route to any address. It is slower than To and From.
func (t *Table) Lookup(destination netip.Addr) *Route {
	if route, ok := t.Routes.Lookup(destination); ok {
		return route
	}
	return missing
}

// Empty returns a table with no routes.
func Empty() *Table {
	table := &Table{Routes: new(bart.Table[*Route])}
	table.Index()
	return table
}

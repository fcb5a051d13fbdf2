//go:build linux

package kernel

import (
	"cmp"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
)

const routeNexthopID = 30 // RTA_NH_ID

var routeKinds = map[uint8]fib.Kind{
	unix.RTN_UNICAST:     fib.Forward,
	unix.RTN_LOCAL:       fib.Local,
	unix.RTN_BROADCAST:   fib.Local,
	unix.RTN_ANYCAST:     fib.Local,
	unix.RTN_MULTICAST:   fib.Local,
	unix.RTN_UNREACHABLE: fib.Unreachable,
	unix.RTN_PROHIBIT:    fib.Prohibit,
	unix.RTN_BLACKHOLE:   fib.Blackhole,
}

// A route is a kernel route without its prefix. Prefixes with the same attributes share
// one, so a large table needs only a few.
type route struct {
	fib.Route
	rank
	preference int  // of IPv6 routers (RFC 4191): 1 for high, and -1 for low
	dead       bool // it has no path that the router can use

	// The route depends on these interfaces and on this nexthop object. When they change,
	// the kernel may change the route without a notification.
	interfaces []int
	nexthop    int

	key   string
	users int // prefixes
}

// A rank orders the routes to one prefix, the lowest first.
type rank struct {
	origin origin
	metric int
}

type origin int

const (
	localTable origin = iota
	staticRoute
	mainTable
)

func (r *route) compare(other *route) int {
	return cmp.Or(cmp.Compare(r.origin, other.origin), cmp.Compare(r.metric, other.metric), cmp.Compare(other.preference, r.preference))
}

// A routeDecoder reads the kernel's messages about routes. The netlink library would
// hide whether a route is only for some sources, and knows no nexthop objects.
type routeDecoder struct {
	ports      []Port
	links      []fib.Link
	interfaces map[int]interfaceState
	nexthops   map[int][]byte // their attributes, by id

	shared map[string]*route // by key
	key    []byte
}

// decode parses a route message. The route is nil if the router has no use for it.
func (d *routeDecoder) decode(message []byte) (netip.Prefix, *route) {
	header, attrs := nl.DeserializeRtMsg(message), message[unix.SizeofRtMsg:]
	if header.Table != unix.RT_TABLE_MAIN && header.Table != unix.RT_TABLE_LOCAL ||
		header.Src_len != 0 || header.Tos != 0 || header.Flags&unix.RTM_F_CLONED != 0 {
		return netip.Prefix{}, nil
	}
	destination := netip.IPv6Unspecified()
	if header.Family == unix.AF_INET {
		destination = netip.IPv4Unspecified()
	}

	d.key = append(d.key[:0], header.Table, header.Type, byte(header.Flags&unix.RTNH_F_DEAD))
	for kind, value := range attributes(attrs) {
		switch kind {
		case unix.RTA_DST:
			destination, _ = netip.AddrFromSlice(value)
		case unix.RTA_CACHEINFO, unix.RTA_EXPIRES:
		default:
			d.key = append(append(d.key, byte(kind), byte(len(value))), value...)
		}
	}
	// Each interface has these IPv6 routes, and nothing is forwarded by them.
	if destination.Is6() && (destination.IsMulticast() || destination.IsLinkLocalUnicast() && header.Table == unix.RT_TABLE_MAIN) {
		return netip.Prefix{}, nil
	}

	r := d.shared[string(d.key)]
	if r == nil {
		r = d.newRoute(header, attrs)
	}
	return netip.PrefixFrom(destination, int(header.Dst_len)), r
}

func (d *routeDecoder) newRoute(header *nl.RtMsg, attrs []byte) *route {
	r := &route{key: string(d.key), nexthop: integer(attribute(attrs, routeNexthopID))}
	r.Kind, r.MTU = routeKinds[header.Type], integer(attribute(attribute(attrs, unix.RTA_METRICS), unix.RTAX_MTU))
	r.Group, r.rank = r.nexthop != 0, rank{origin: mainTable, metric: integer(attribute(attrs, unix.RTA_PRIORITY))}
	if header.Table == unix.RT_TABLE_LOCAL {
		r.origin = localTable
	}
	if preference := attribute(attrs, unix.RTA_PREF); len(preference) > 0 {
		r.preference = int(int8(preference[0]<<6) >> 6) // two bits, signed
	}

	if r.Kind == fib.Forward {
		d.readPaths(r, attrs)
	} else if index := integer(attribute(attrs, unix.RTA_OIF)); header.Family == unix.AF_INET {
		r.interfaces = []int{index} // the kernel does announce the end of IPv6's local routes
	}
	r.dead = header.Flags&unix.RTNH_F_DEAD != 0 || r.Kind == fib.Forward && len(r.Paths) == 0
	return r
}

func (d *routeDecoder) readPaths(r *route, attrs []byte) {
	if index := attribute(attrs, unix.RTA_OIF); index != nil {
		d.addPath(r, integer(index), fib.Path{Gateway: gateway(attrs), Weight: 1}, attribute(attrs, unix.RTA_ENCAP) != nil)
		return
	}
	list := attribute(attrs, unix.RTA_MULTIPATH)
	if list == nil { // with net.ipv4.nexthop_compat_mode off, the route only names its nexthop object
		d.addNexthop(r, r.nexthop)
	}
	for hop := range records(list, unix.SizeofRtNexthop) {
		flags, extraWeight, index, attrs := hop[2], hop[3], integer(hop[4:]), hop[unix.SizeofRtNexthop:]
		if flags&unix.RTNH_F_DEAD != 0 {
			r.interfaces = append(r.interfaces, index) // it comes back with its interface
			continue
		}
		d.addPath(r, index, fib.Path{Gateway: gateway(attrs), Weight: 1 + int(extraWeight)}, attribute(attrs, unix.RTA_ENCAP) != nil)
	}
}

func (d *routeDecoder) addPath(r *route, index int, path fib.Path, encapsulates bool) {
	r.interfaces = append(r.interfaces, index)
	switch path.Port = portOf(d.links, index); {
	case path.Port == fib.NoPort || encapsulates:
		path.Port, path.MTU = fib.NoPort, d.interfaces[index].mtu
	case d.ports[path.Port].TUN:
		return // this path leads into the router itself, so the router needs the next best route
	}
	r.Paths = append(r.Paths, path)
}

// gateway returns a path's next hop. One of the other version of IP is in
// RTA_VIA, after its family.
func gateway(attrs []byte) (addr netip.Addr) {
	for kind, value := range attributes(attrs) {
		if kind == unix.RTA_GATEWAY {
			addr, _ = netip.AddrFromSlice(value)
		} else if kind == unix.RTA_VIA && len(value) > 2 {
			addr, _ = netip.AddrFromSlice(value[2:])
		}
	}
	return addr
}

//go:build linux

package kernel

import (
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/internal/linux"
)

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

// A routeReader turns one dump into a table. It reads the messages itself,
// because the netlink library hides whether a route is only for some sources,
// and knows no nexthop objects.
type routeReader struct {
	ports    []Port
	links    []fib.Link
	nexthops map[int][]byte // their attributes, by id
	routes   *bart.Table[*fib.Route]
	ranges   []netip.Prefix // of the local table, wider than one address

	// shared lets the routes of a large table point to a few values.
	shared map[routeKey]*fib.Route
	paths  []fib.Path // of the route being read
}

type routeKey struct {
	kind fib.Kind
	mtu  int
	path fib.Path
}

// readRoutes merges the static routes with the main and local tables.
func (m *Mirror) readRoutes(links []fib.Link) (*bart.Table[*fib.Route], error) {
	return linux.Dump(func() (*bart.Table[*fib.Route], error) {
		r := &routeReader{ports: m.ports, links: links, routes: new(bart.Table[*fib.Route]), shared: map[routeKey]*fib.Route{}}
		for _, static := range m.statics {
			r.routes.Insert(static.Prefix, &fib.Route{Kind: fib.Forward, Paths: []fib.Path{static.Path}})
		}

		var err error
		if r.nexthops, err = m.readNexthops(); err != nil {
			return nil, err
		}
		for _, family := range []byte{unix.AF_INET, unix.AF_INET6} {
			header := [unix.SizeofRtMsg]byte{family}
			err = errors.Join(err, m.walk(unix.RTM_GETROUTE, header[:], func(message []byte) {
				if message[0] == family { // a kernel without IPv6 answers with all it has
					r.add(nl.DeserializeRtMsg(message), message[len(header):])
				}
			}))
		}
		r.removeShadowed()
		return r.routes, err
	})
}

// add reads one route. The kernel lists those to one prefix best first, so the
// first that can be used stands, unless one of the local table follows.
func (r *routeReader) add(header *nl.RtMsg, attrs []byte) {
	if header.Table != unix.RT_TABLE_MAIN && header.Table != unix.RT_TABLE_LOCAL ||
		header.Src_len != 0 || header.Tos != 0 || header.Flags&(unix.RTM_F_CLONED|unix.RTNH_F_DEAD) != 0 {
		return
	}
	destination := netip.IPv6Unspecified()
	if header.Family == unix.AF_INET {
		destination = netip.IPv4Unspecified()
	}
	key := routeKey{kind: routeKinds[header.Type]}
	for kind, value := range attributes(attrs) {
		switch kind {
		case unix.RTA_DST:
			destination, _ = netip.AddrFromSlice(value)
		case unix.RTA_METRICS:
			key.mtu = integer(attribute(value, unix.RTAX_MTU))
		}
	}

	if r.paths = r.paths[:0]; key.kind == fib.Forward {
		if r.readPaths(attrs); len(r.paths) == 0 {
			return
		}
	}
	prefix := netip.PrefixFrom(destination, int(header.Dst_len))
	if header.Table == unix.RT_TABLE_LOCAL && key.kind == fib.Local && !prefix.IsSingleIP() {
		r.ranges = append(r.ranges, prefix)
	}
	r.routes.Modify(prefix, func(earlier *fib.Route, taken bool) (*fib.Route, bool) {
		if taken && header.Table != unix.RT_TABLE_LOCAL {
			return earlier, false
		}
		return r.share(key), false
	})
}

// removeShadowed removes the routes inside a range of local addresses. The kernel
// looks at the local table first, so their longer prefixes do not count.
func (r *routeReader) removeShadowed() {
	for _, local := range r.ranges {
		for prefix, route := range maps.Collect(r.routes.Subnets(local)) {
			if route.Kind != fib.Local {
				r.routes.Delete(prefix)
			}
		}
	}
}

func (r *routeReader) share(key routeKey) *fib.Route {
	if len(r.paths) == 1 {
		key.path = r.paths[0]
	}
	if route := r.shared[key]; route != nil && len(r.paths) <= 1 {
		return route
	}
	route := &fib.Route{Kind: key.kind, MTU: key.mtu, Paths: slices.Clone(r.paths)}
	if len(r.paths) <= 1 {
		r.shared[key] = route
	}
	return route
}

func (r *routeReader) readPaths(attrs []byte) {
	const nexthopID = 30 // RTA_NH_ID

	if index := attribute(attrs, unix.RTA_OIF); index != nil {
		r.addPath(integer(index), gateway(attrs), 1, attribute(attrs, unix.RTA_ENCAP) != nil)
	} else if list := attribute(attrs, unix.RTA_MULTIPATH); list != nil {
		for hop := range records(list, unix.SizeofRtNexthop) {
			flags, extraWeight, attrs := hop[2], hop[3], hop[unix.SizeofRtNexthop:]
			if flags&unix.RTNH_F_DEAD == 0 {
				r.addPath(integer(hop[4:]), gateway(attrs), 1+int(extraWeight), attribute(attrs, unix.RTA_ENCAP) != nil)
			}
		}
	} else {
		// Only with net.ipv4.nexthop_compat_mode off does a route not spell
		// its nexthop object out.
		r.addNexthop(integer(attribute(attrs, nexthopID)))
	}
}

func (r *routeReader) addPath(index int, gateway netip.Addr, weight int, encapsulates bool) {
	port := portOf(r.links, index)
	switch {
	case encapsulates:
		port = fib.NoPort
	case port != fib.NoPort && r.ports[port].TUN:
		return // it leads into the router, which needs the next best
	}
	r.paths = append(r.paths, fib.Path{Port: port, Gateway: gateway, Weight: weight})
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

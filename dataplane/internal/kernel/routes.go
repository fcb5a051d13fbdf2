package kernel

import (
	"net"
	"net/netip"

	"github.com/gaissmai/bart"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
)

var routeKinds = map[int]fib.Kind{
	unix.RTN_UNICAST:     fib.Forward,
	unix.RTN_LOCAL:       fib.Local,
	unix.RTN_BROADCAST:   fib.Local,
	unix.RTN_ANYCAST:     fib.Local,
	unix.RTN_MULTICAST:   fib.Local,
	unix.RTN_UNREACHABLE: fib.Unreachable,
	unix.RTN_PROHIBIT:    fib.Prohibit,
	unix.RTN_BLACKHOLE:   fib.Blackhole,
}

// readRoutes merges the main and local tables.
func (k *Kernel) readRoutes() (*bart.Table[*fib.Route], error) {
	routes := new(bart.Table[*fib.Route])
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		all, err := dump(func() ([]netlink.Route, error) {
			return k.netlink.RouteListFiltered(family, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE)
		})
		if err != nil {
			return nil, err
		}
		// The kernel lists the routes to one prefix best first, so the first
		// that can be used stands.
		for _, table := range []int{unix.RT_TABLE_LOCAL, unix.RT_TABLE_MAIN} {
			for i := range all {
				if all[i].Table == table {
					k.addRoute(routes, &all[i])
				}
			}
		}
	}
	return routes, nil
}

func (k *Kernel) addRoute(routes *bart.Table[*fib.Route], r *netlink.Route) {
	if r.Dst == nil || r.Tos != 0 {
		return
	}
	length, _ := r.Dst.Mask.Size()
	prefix := netip.PrefixFrom(address(r.Dst.IP, r.Family), length)
	if _, taken := routes.Get(prefix); taken {
		return
	}

	route := &fib.Route{Kind: routeKinds[r.Type], MTU: r.MTU}
	if route.Kind == fib.Forward {
		if route.Paths = k.paths(r); len(route.Paths) == 0 {
			return
		}
	}
	routes.Insert(prefix, route)
}

func (k *Kernel) paths(r *netlink.Route) []fib.Path {
	hops := r.MultiPath
	if len(hops) == 0 {
		hops = []*netlink.NexthopInfo{{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via, Flags: r.Flags}}
	}
	var paths []fib.Path
	for _, hop := range hops {
		if hop.Flags&unix.RTNH_F_DEAD != 0 {
			continue
		}
		path := fib.Path{Port: k.portOf(hop.LinkIndex), Gateway: address(hop.Gw, r.Family), Weight: hop.Hops + 1}
		if via, ok := hop.Via.(*netlink.Via); ok {
			path.Gateway = address(via.Addr, via.AddrFamily)
		}
		paths = append(paths, path)
	}
	return paths
}

// address converts an address of a known family, in whichever length it came.
func address(ip net.IP, family int) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	if family == unix.AF_INET {
		return addr.Unmap()
	}
	return addr
}

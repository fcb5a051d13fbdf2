package kernel

import (
	"encoding/binary"
	"iter"
	"net/netip"

	"github.com/gaissmai/bart"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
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

// readRoutes merges the main and local tables. It reads the messages itself,
// because the netlink library hides whether a route is only for some sources.
func (k *Kernel) readRoutes() (*bart.Table[*fib.Route], error) {
	routes := new(bart.Table[*fib.Route])
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		messages, err := dump(func() ([][]byte, error) {
			request := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
			request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: k.routeSocket}
			request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: family}})
			return request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE)
		})
		if err != nil {
			return nil, err
		}
		// The kernel lists the routes to one prefix best first, so the first
		// that can be used stands.
		for _, table := range []uint8{unix.RT_TABLE_LOCAL, unix.RT_TABLE_MAIN} {
			for _, message := range messages {
				header := nl.DeserializeRtMsg(message)
				if header.Family == family && header.Table == table {
					k.addRoute(routes, header, message[unix.SizeofRtMsg:])
				}
			}
		}
	}
	return routes, nil
}

func (k *Kernel) addRoute(routes *bart.Table[*fib.Route], header *nl.RtMsg, attrs []byte) {
	if header.Src_len != 0 || header.Tos != 0 || header.Flags&(unix.RTM_F_CLONED|unix.RTNH_F_DEAD) != 0 {
		return
	}
	destination := netip.IPv6Unspecified()
	if header.Family == unix.AF_INET {
		destination = netip.IPv4Unspecified()
	}
	route := &fib.Route{Kind: routeKinds[header.Type]}

	for kind, value := range attributes(attrs) {
		switch kind {
		case unix.RTA_DST:
			destination, _ = netip.AddrFromSlice(value)
		case unix.RTA_OIF:
			route.Paths = []fib.Path{{Port: k.portOf(integer(value)), Gateway: gateway(attrs), Weight: 1}}
		case unix.RTA_MULTIPATH:
			route.Paths = k.multipath(value)
		case unix.RTA_METRICS:
			for metric, value := range attributes(value) {
				if metric == unix.RTAX_MTU {
					route.MTU = integer(value)
				}
			}
		}
	}

	prefix := netip.PrefixFrom(destination, int(header.Dst_len))
	if _, taken := routes.Get(prefix); !taken && (route.Kind != fib.Forward || len(route.Paths) > 0) {
		routes.Insert(prefix, route)
	}
}

// multipath returns the live paths in a list of struct rtnexthop.
func (k *Kernel) multipath(list []byte) (paths []fib.Path) {
	for hop := range records(list, unix.SizeofRtNexthop) {
		flags, extraWeight, index := hop[2], hop[3], integer(hop[4:])
		if flags&unix.RTNH_F_DEAD == 0 {
			paths = append(paths, fib.Path{Port: k.portOf(index), Gateway: gateway(hop[unix.SizeofRtNexthop:]), Weight: 1 + int(extraWeight)})
		}
	}
	return paths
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

// attributes walks the types and values of a list of struct rtattr.
func attributes(list []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for attr := range records(list, unix.SizeofRtAttr) {
			if !yield(binary.NativeEndian.Uint16(attr[2:])&^unix.NLA_F_NESTED, attr[unix.SizeofRtAttr:]) {
				return
			}
		}
	}
}

// records walks a list whose items start with their length, and are padded to 4 bytes.
func records(list []byte, headerLen int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(list) >= headerLen {
			length := int(binary.NativeEndian.Uint16(list))
			if length < headerLen || length > len(list) || !yield(list[:length]) {
				return
			}
			list = list[min((length+3)&^3, len(list)):]
		}
	}
}

func integer(value []byte) int {
	if len(value) < 4 {
		return 0
	}
	return int(binary.NativeEndian.Uint32(value))
}

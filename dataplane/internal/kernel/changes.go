//go:build linux

package kernel

import (
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
)

// stale says which parts of the table the latest notifications have made out of date.
type stale struct {
	routes     bool // the route set has changed already, and only needs publishing
	neighbours bool
	links      bool // or their addresses
	all        bool
}

// handle applies one netlink notification, or notes what must be read again.
func (m *Mirror) handle(what *stale, header unix.NlMsghdr, data []byte) {
	const shortest = 4 // struct netconfmsg, padded
	if what.all || len(data) < shortest {
		return
	}
	index := integer(data[4:]) // of the interface, in the messages that have one there

	switch header.Type {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		what.routes, what.all = true, len(data) < unix.SizeofRtMsg || !m.routes.apply(header, data)
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		what.all = len(data) < nexthopHeaderLen || !m.routes.applyNexthop(header, data[nexthopHeaderLen:])
	case unix.RTM_NEWNEIGH:
		what.neighbours = what.neighbours || portOf(m.links, index) != fib.NoPort
	case unix.RTM_DELNEIGH:
		// A removal on any interface can make a dump that is under way skip an
		// entry, and Linux does not mark such a dump as interrupted.
		what.neighbours = true
	case unix.RTM_NEWNETCONF:
		what.all = m.changesLinkDownRule(data[shortest:])
	case unix.RTM_NEWLINK, unix.RTM_DELLINK, unix.RTM_NEWADDR, unix.RTM_DELADDR:
		// An interface that goes down and up again loses its routes, yet looks unchanged
		// when the links are read. So the notification itself must trigger the reading of
		// routes.
		what.links, what.all = true, flushesRoutes(header, data) && m.routes != nil && m.routes.usesInterface(index)
	}
}

// flushesRoutes reports whether a notification is of a change that silently removes routes:
// an interface has gone down, has been deleted, or has lost an IPv4 address.
func flushesRoutes(header unix.NlMsghdr, data []byte) bool {
	const flags = 8 // in struct ifinfomsg
	switch header.Type {
	case unix.RTM_NEWLINK:
		return len(data) < unix.SizeofIfInfomsg || integer(data[flags:])&unix.IFF_UP == 0
	case unix.RTM_DELADDR:
		return data[0] == unix.AF_INET
	default:
		return header.Type == unix.RTM_DELLINK
	}
}

// changesLinkDownRule reports whether a notification changes ignore_routes_with_linkdown
// for an interface in use. That setting decides which routes the kernel treats as dead.
func (m *Mirror) changesLinkDownRule(attrs []byte) bool {
	const ifindex, ignoreRoutesWithLinkDown = 1, 6 // NETCONFA_*
	index := int(int32(integer(attribute(attrs, ifindex))))
	return attribute(attrs, ignoreRoutesWithLinkDown) != nil && (index < 0 || m.routes.usesInterface(index))
}

//go:build linux

package kernel

import (
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/linux"
)

// resolved is the states in which the kernel itself would use an entry.
const resolved = netlink.NUD_REACHABLE | netlink.NUD_STALE | netlink.NUD_DELAY | netlink.NUD_PROBE |
	netlink.NUD_PERMANENT | netlink.NUD_NOARP

func (m *Mirror) readNeighbours(links []fib.Link) error {
	for port := range links {
		if !m.ports[port].NoHeader {
			links[port].Neighbours, links[port].Failed = map[netip.Addr]*fib.Neighbour{}, map[netip.Addr]bool{}
		}
	}
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		entries, err := linux.Dump(func() ([]netlink.Neigh, error) { return m.netlink.NeighList(0, family) })
		if err != nil {
			return err
		}
		for _, entry := range entries {
			port, mac := portOf(links, entry.LinkIndex), entry.HardwareAddr
			if port == fib.NoPort || m.ports[port].NoHeader {
				continue
			}
			// A multicast or broadcast MAC address must not be accepted (RFC 1812 section
			// 3.3.2).
			addr := address(entry.IP, family == unix.AF_INET)
			if entry.State&resolved == 0 || len(mac) != len(hdr.MAC{}) || mac[0]&1 != 0 {
				links[port].Failed[addr] = true
				continue
			}
			neighbour := &fib.Neighbour{MAC: hdr.MAC(mac)}
			neighbour.Stale.Store(entry.State == netlink.NUD_STALE)
			links[port].Neighbours[addr] = neighbour
		}
	}
	return nil
}

// Resolve asks the kernel to resolve or confirm a neighbour. The kernel would not do so by
// itself, because it does not see the traffic that the router sends.
func (m *Mirror) Resolve(hop fib.NextHop) {
	use := netlink.Neigh{LinkIndex: m.Table().Links[hop.Port].Index, Family: unix.AF_INET6, IP: hop.Addr.AsSlice(), Flags: netlink.NTF_USE}
	if hop.Addr.Is4() {
		use.Family = unix.AF_INET
	}

	// Linux also treats the request as an update: it would turn a permanent entry into an
	// ordinary one, and clear the flags that the request lacks. So read the entry first,
	// from the kernel, because the mirror's table may be out of date.
	if entry := m.neighbour(use); entry != nil {
		if entry.State&netlink.NUD_PERMANENT != 0 {
			return
		}
		use.Flags, use.FlagsExt = use.Flags|entry.Flags&netlink.NTF_EXT_LEARNED, entry.FlagsExt
	}
	if err := m.netlink.NeighSet(&use); err != nil {
		// The packets that wait for it will be counted as dropped.
		m.log.Debug("cannot resolve a neighbour", "port", m.ports[hop.Port].Name, "address", hop.Addr, "error", err)
	}
}

// neighbour returns the kernel's entry for an address on a link, or nil.
func (k *Kernel) neighbour(key netlink.Neigh) (entry *netlink.Neigh) {
	request := k.queries.request(unix.RTM_GETNEIGH, 0)
	request.AddData(&netlink.Ndmsg{Family: uint8(key.Family), Index: uint32(key.LinkIndex)})
	request.AddData(nl.NewRtAttr(unix.NDA_DST, key.IP))
	if replies, _ := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWNEIGH); len(replies) > 0 {
		entry, _ = netlink.NeighDeserialize(replies[0])
	}
	return entry
}

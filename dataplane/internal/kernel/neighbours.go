//go:build linux

package kernel

import (
	"net/netip"

	"github.com/vishvananda/netlink"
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
		if !m.ports[port].TUN {
			links[port].Neighbours = map[netip.Addr]*fib.Neighbour{}
		}
	}
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		entries, err := linux.Dump(func() ([]netlink.Neigh, error) { return m.netlink.NeighList(0, family) })
		if err != nil {
			return err
		}
		for _, entry := range entries {
			port, mac := portOf(links, entry.LinkIndex), entry.HardwareAddr
			// A group address is not to be believed (RFC 1812 section 3.3.2).
			if port == fib.NoPort || m.ports[port].TUN || entry.State&resolved == 0 || len(mac) != len(hdr.MAC{}) || mac[0]&1 != 0 {
				continue
			}
			neighbour := &fib.Neighbour{MAC: hdr.MAC(mac)}
			neighbour.Stale.Store(entry.State == netlink.NUD_STALE)
			links[port].Neighbours[address(entry.IP, family == unix.AF_INET)] = neighbour
		}
	}
	return nil
}

// Resolve asks the kernel to find or confirm a neighbour. It does so only for
// neighbours that it sends to, and it does not see the router's traffic.
func (m *Mirror) Resolve(hop fib.NextHop) {
	family := unix.AF_INET6
	if hop.Addr.Is4() {
		family = unix.AF_INET
	}
	err := m.netlink.NeighSet(&netlink.Neigh{
		LinkIndex: m.Table().Links[hop.Port].Index,
		Family:    family,
		IP:        hop.Addr.AsSlice(),
		Flags:     netlink.NTF_USE,
	})
	if err != nil {
		// The packets that wait for it will be counted as dropped.
		m.log.Debug("cannot resolve a neighbour", "port", m.ports[hop.Port].Name, "address", hop.Addr, "error", err)
	}
}

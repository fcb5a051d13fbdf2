package kernel

import (
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/hdr"
)

// resolved is the states in which the kernel itself would use an entry.
const resolved = netlink.NUD_REACHABLE | netlink.NUD_STALE | netlink.NUD_DELAY | netlink.NUD_PROBE |
	netlink.NUD_PERMANENT | netlink.NUD_NOARP

func (k *Kernel) readNeighbours(links []fib.Link) error {
	for port := range links {
		links[port].Neighbours = map[netip.Addr]*fib.Neighbour{}
	}
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		entries, err := dump(func() ([]netlink.Neigh, error) { return k.netlink.NeighList(0, family) })
		if err != nil {
			return err
		}
		for _, entry := range entries {
			port, mac := k.portOf(entry.LinkIndex), entry.HardwareAddr
			// A group address is not to be believed (RFC 1812 section 3.3.2).
			if port == fib.NoPort || entry.State&resolved == 0 || len(mac) != len(hdr.MAC{}) || mac[0]&1 != 0 {
				continue
			}
			neighbour := &fib.Neighbour{MAC: hdr.MAC(mac)}
			neighbour.Stale.Store(entry.State == netlink.NUD_STALE)
			links[port].Neighbours[address(entry.IP, family)] = neighbour
		}
	}
	return nil
}

// Resolve asks the kernel to find or confirm a neighbour. It does so only for
// neighbours that it sends to, and it does not see the router's traffic.
func (k *Kernel) Resolve(hop fib.NextHop) {
	family := unix.AF_INET6
	if hop.Addr.Is4() {
		family = unix.AF_INET
	}
	err := k.netlink.NeighSet(&netlink.Neigh{
		LinkIndex: k.indexes[hop.Port],
		Family:    family,
		IP:        hop.Addr.AsSlice(),
		Flags:     netlink.NTF_USE,
	})
	if err != nil {
		// The packets that wait for it will be counted as dropped.
		k.log.Debug("cannot resolve a neighbour", "port", k.names[hop.Port], "address", hop.Addr, "error", err)
	}
}

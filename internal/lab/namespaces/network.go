//go:build linux

package namespaces

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Link k has the subnets 198.18.k.0/24 and 2001:db8:k::/64, from the ranges set
// aside for benchmarks (RFC 2544) and documentation (RFC 3849).
const (
	maxLinks   = 512
	prefixIPv4 = 24
	prefixIPv6 = 64
)

// A Network is nodes joined by veth pairs, whose offloads stay at their
// defaults. The zero Network is empty and has only IPv4.
type Network struct {
	IPv6 bool

	nodes []*Node
	links int
}

// Add makes a node.
func (n *Network) Add(name string) (*Node, error) {
	node, err := newNode(name)
	if err == nil {
		n.nodes = append(n.nodes, node)
	}
	return node, err
}

// Close lets go of the namespaces.
func (n *Network) Close() {
	for _, node := range n.nodes {
		node.close()
	}
	n.nodes = nil
}

// Link joins two nodes, and returns the end that is in the first.
func (n *Network) Link(a, b *Node) (*Interface, error) {
	if n.links == maxLinks {
		return nil, fmt.Errorf("more than %d links", maxLinks)
	}
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name = fmt.Sprint("eth", len(a.Interfaces))
	veth.PeerName, veth.PeerNamespace = fmt.Sprint("eth", len(b.Interfaces)), netlink.NsFd(b.namespace)
	if err := a.Netlink.LinkAdd(veth); err != nil {
		return nil, fmt.Errorf("link %s to %s: %w", a.Name, b.Name, err)
	}

	near, errNear := n.configure(a, veth.Name, 1)
	far, errFar := n.configure(b, veth.PeerName, 2)
	if err := errors.Join(errNear, errFar); err != nil {
		return nil, fmt.Errorf("link %s to %s: %w", a.Name, b.Name, err)
	}
	near.Peer, far.Peer = far, near
	n.links++
	return near, errors.Join(near.awaitUp(), far.awaitUp())
}

func (n *Network) configure(node *Node, name string, host byte) (*Interface, error) {
	link, err := node.Netlink.LinkByName(name)
	if err != nil {
		return nil, err
	}
	high, low := byte(n.links>>8), byte(n.links)
	i := &Interface{Link: link, Node: node, IPv4: netip.AddrFrom4([4]byte{198, 18 + high, low, host})}
	node.Interfaces = append(node.Interfaces, i)

	if n.IPv6 {
		i.IPv6 = netip.AddrFrom16([16]byte{0x20, 0x01, 0x0D, 0xB8, high, low, 15: host})
	}
	if err := i.addAddresses(); err != nil {
		return nil, err
	}
	return i, node.Netlink.LinkSetUp(link)
}

// addAddresses gives the interface those of its addresses that it lacks.
func (i *Interface) addAddresses() error {
	addresses := []netip.Addr{i.IPv4}
	if i.IPv6.IsValid() {
		// The kernel's own link-local address takes a second to come into use.
		addresses = append(addresses, i.IPv6, netip.AddrFrom16([16]byte{0xFE, 0x80, 15: i.IPv6.As16()[15]}))
	}
	for _, addr := range addresses {
		onLink := &net.IPNet{IP: addr.AsSlice(), Mask: subnet(addr).Mask}
		if err := i.Node.Netlink.AddrAdd(i.Link, &netlink.Addr{IPNet: onLink, Flags: unix.IFA_F_NODAD}); err != nil && !errors.Is(err, unix.EEXIST) {
			return err
		}
	}
	return nil
}

func (i *Interface) awaitUp() error {
	for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		link, err := i.Node.Netlink.LinkByIndex(i.Attrs().Index)
		if err != nil || link.Attrs().OperState == netlink.OperUp {
			return err
		}
	}
	return fmt.Errorf("%s of %s does not come up", i.Name(), i.Node.Name)
}

// AddNeighbour makes the interface's peer a permanent neighbour. The first packets
// then wait for no answer, and a large lab does not fill the machine's table of
// neighbours, which all namespaces share.
func (i *Interface) AddNeighbour() error {
	for _, address := range []netip.Addr{i.Peer.IPv4, i.Peer.IPv6} {
		if !address.IsValid() {
			continue
		}
		if err := i.Node.Netlink.NeighSet(&netlink.Neigh{
			LinkIndex: i.Attrs().Index, State: unix.NUD_PERMANENT,
			IP: address.AsSlice(), HardwareAddr: i.Peer.Attrs().HardwareAddr,
		}); err != nil {
			return err
		}
	}
	return nil
}

func subnet(addr netip.Addr) *net.IPNet {
	bits := prefixIPv6
	if addr.Is4() {
		bits = prefixIPv4
	}
	return &net.IPNet{IP: netip.PrefixFrom(addr, bits).Masked().Addr().AsSlice(), Mask: net.CIDRMask(bits, addr.BitLen())}
}

// Route gives every node a shortest route to every link.
func (n *Network) Route() error {
	for _, node := range n.nodes {
		if err := routeFrom(node); err != nil {
			return fmt.Errorf("add routes to %s: %w", node.Name, err)
		}
	}
	return nil
}

func routeFrom(node *Node) error {
	type step struct{ first, last *Interface } // of a path, at its near ends

	var frontier []step
	known := map[*Interface]bool{}
	for _, i := range node.Interfaces {
		frontier = append(frontier, step{i, i})
		known[i], known[i.Peer] = true, true
	}
	for ; len(frontier) > 0; frontier = frontier[1:] {
		gateway := frontier[0].first.Peer
		for _, next := range frontier[0].last.Peer.Node.Interfaces {
			if known[next] {
				continue
			}
			known[next], known[next.Peer] = true, true
			frontier = append(frontier, step{frontier[0].first, next})

			for to, via := range map[netip.Addr]netip.Addr{next.IPv4: gateway.IPv4, next.IPv6: gateway.IPv6} {
				if !to.IsValid() {
					continue
				}
				if err := node.Netlink.RouteAdd(&netlink.Route{Dst: subnet(to), Gw: via.AsSlice()}); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

//go:build linux

package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario"
)

// route gives every node a route to each address of the others, along the
// simulator's path. The rest of such a path is itself the path from its next
// node, so routing by destination alone follows it.
func (n *Network) route() error {
	for _, from := range n.Nodes {
		for _, to := range n.Nodes {
			exit := n.exit(from, to)
			if exit == nil {
				continue
			}
			for _, i := range to.Interfaces {
				if i == exit.Peer || i.Peer.Node == from.Node {
					continue // on a link of its own
				}
				if err := errors.Join(
					from.Netlink.RouteAdd(hostRoute(i.IPv4, exit.Peer.IPv4)),
					from.Netlink.RouteAdd(hostRoute(i.IPv6, exit.Peer.IPv6)),
				); err != nil {
					return fmt.Errorf("add a route from %s to %s: %w", from.Name, to.Name, err)
				}
			}
		}
	}
	return nil
}

// exit returns the interface by which one node reaches another, or nil.
func (n *Network) exit(from, to *Node) *namespaces.Interface {
	target := to.Name
	if to.Role == Shaper {
		target = to.shapes.From // it is where its host is
	}
	switch {
	case from == to:
		return nil
	case from.Name == target:
		return n.exits[to.shapes]
	case from.Role == Shaper && target == from.shapes.From:
		return from.Interfaces[0]
	case from.Role == Shaper:
		return n.queues[from.shapes]
	}
	if path := n.paths.Between(from.Name, target); len(path) > 0 {
		return n.exits[path[0]]
	}
	return nil
}

// ends returns the interfaces by which a flow leaves and arrives, and the hops
// between them.
func (n *Network) ends(flow *scenario.Flow) (out, in *namespaces.Interface, path []scenario.Hop) {
	path = n.paths.Between(flow.From, flow.To)
	return n.exits[path[0]], n.exits[path[len(path)-1].Reverse()], path
}

func hostRoute(to, via netip.Addr) *netlink.Route {
	return &netlink.Route{Dst: &net.IPNet{IP: to.AsSlice(), Mask: net.CIDRMask(to.BitLen(), to.BitLen())}, Gw: via.AsSlice()}
}

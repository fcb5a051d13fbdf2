//go:build linux

package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario"
)

// A routeKey names one of the routes that the lab has given a node.
type routeKey struct {
	table int // zero is the main one
	to    netip.Addr
}

// A tcpRoute is the route of one TCP flow, in a table of its own that a rule picks by the
// flow's port. It sets the congestion control and ECN, which a sysctl would set for the
// host's other flows too.
type tcpRoute struct {
	from, to   *Node
	port       uint16 // also the number of the table
	congestion string
	ecn        bool
}

// route gives every node a route to each address of the others, along the simulator's
// path over the links that are up. It changes only the routes that differ from last time.
// The caller holds mu, unless the network is still being built.
func (n *Network) route() (err error) {
	paths := n.currentPaths()
	for _, from := range n.Nodes {
		for _, to := range n.Nodes {
			if errNode := n.routeBetween(paths, from, to); errNode != nil && err == nil {
				err = fmt.Errorf("route from %s to %s: %w", from.Name, to.Name, errNode)
			}
		}
	}
	for _, r := range n.tcpRoutes {
		err = cmp.Or(err, r.follow(n.exit(paths, r.from, r.to)))
	}
	return err
}

// currentPaths returns the scenario's paths without the links that are down now.
func (n *Network) currentPaths() *scenario.Paths {
	now := *n.Scenario
	now.Events = nil
	for i := range n.down {
		if hop, found := n.hops[i]; found {
			now.Events = append(now.Events, scenario.Event{Hop: hop, Down: new(true)})
		}
	}
	return now.PathsAt(0)
}

func (n *Network) routeBetween(paths *scenario.Paths, from, to *Node) (err error) {
	exit := n.exit(paths, from, to)
	for _, i := range to.Interfaces {
		via := exit
		if i.Peer == exit || i.Peer.Node == from.Node && to.Role == Shaper {
			via = nil // the route to the link's subnet does it
		}
		err = cmp.Or(err, from.setRoute(netlink.Route{}, i.IPv4, via), from.setRoute(netlink.Route{}, i.IPv6, via))
	}
	return err
}

// exit returns the interface by which one node reaches another, or nil.
func (n *Network) exit(paths *scenario.Paths, from, to *Node) (exit *namespaces.Interface) {
	switch {
	case from == to:
	case from.Name == to.Owner:
		exit = to.Interfaces[0].Peer
	case from.Owner == to.Owner:
		exit = from.Interfaces[0]
	case from.Role == Shaper:
		exit = n.queues[from.shapes]
	default:
		path := paths.Between(from.Owner, to.Owner)
		if len(path) > 0 && from.Role == Endpoint {
			exit = from.Interfaces[0]
		} else if len(path) > 0 {
			exit = n.exits[path[0]]
		}
	}
	if exit == nil || n.down[exit] || n.down[exit.Peer] {
		return nil
	}
	return exit
}

// setRoute routes an address by way of an interface's peer, with the table and the metrics
// of the given route. A nil interface removes the route.
func (node *Node) setRoute(route netlink.Route, to netip.Addr, exit *namespaces.Interface) error {
	key := routeKey{route.Table, to}
	if node.routes[key] == exit {
		return nil
	}
	delete(node.routes, key)

	destination := &net.IPNet{IP: to.AsSlice(), Mask: net.CIDRMask(to.BitLen(), to.BitLen())}
	if exit == nil {
		// The kernel has removed it already if its interface is down.
		if err := node.Netlink.RouteDel(&netlink.Route{Dst: destination, Table: route.Table}); !errors.Is(err, unix.ESRCH) {
			return err
		}
		return nil
	}

	route.Dst, route.LinkIndex, route.Gw = destination, exit.Attrs().Index, exit.Peer.IPv4.AsSlice()
	if to.Is6() {
		route.Gw = exit.Peer.IPv6.AsSlice()
	}
	// An interface that has just gone down refuses the route, and is routed round next.
	if err := node.Netlink.RouteReplace(&route); err != nil && exit.IsUp() {
		return err
	}
	node.routes[key] = exit
	return nil
}

// addTCPRoute adds a flow's route and its rule, unless an earlier round has.
func (n *Network) addTCPRoute(r tcpRoute) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if slices.Contains(n.tcpRoutes, r) {
		return nil
	}
	n.tcpRoutes = append(n.tcpRoutes, r)

	rule := netlink.NewRule()
	rule.Table, rule.Priority, rule.Dport = int(r.port), int(r.port), netlink.NewRulePortRange(r.port, r.port)
	if err := r.from.Netlink.RuleAdd(rule); err != nil {
		return fmt.Errorf("add a routing rule to %s: %w", r.from.Name, err)
	}
	return r.follow(n.exit(n.currentPaths(), r.from, r.to))
}

func (r tcpRoute) follow(exit *namespaces.Interface) error {
	route := netlink.Route{Table: int(r.port), Congctl: r.congestion}
	if r.ecn {
		route.Features = unix.RTAX_FEATURE_ECN
	}
	if err := r.from.setRoute(route, r.to.IPv4(), exit); err != nil {
		return fmt.Errorf("route TCP with %s from %s to %s: %w", r.congestion, r.from.Name, r.to.Name, err)
	}
	return nil
}

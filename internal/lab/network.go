//go:build linux

// Package lab runs a scenario on real routers, in namespaces. What it counts
// has the simulator's form, so one report serves both.
package lab

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario"
)

const (
	ethernetLen = 14
	usualMTU    = 1500
	carrierRoom = 32 // more than any carrier adds

	// easyRate is how many packets a second the routers forward on one core, with
	// time to spare, if they wake for each.
	easyRate = 10_000
)

// A Network is a scenario's nodes and links, with its routers running.
type Network struct {
	Scenario *scenario.Scenario
	Nodes    []*Node // the hosts, the routers, and then the shapers

	namespaces namespaces.Network
	byName     map[string]*Node
	paths      *scenario.Paths
	exits      map[scenario.Hop]*namespaces.Interface // by which a hop leaves its node
	queues     map[scenario.Hop]*namespaces.Interface // a router's port that shapes and delays it
}

// A Role is what a node is there for.
type Role string

// The roles. A host has no queue of prorata's, so where its own link has a rate
// or a delay, a shaper stands in front of it: a router that the scenario does
// not name.
const (
	Host   Role = "host"
	Router Role = "router"
	Shaper Role = "shaper"
)

// A Node is a namespace of the network.
type Node struct {
	*namespaces.Node
	Role   Role
	Router *namespaces.Router // nil on a host, and on a router without links

	ports  []dataplane.Port // of its interfaces
	shapes scenario.Hop     // if it is a shaper
}

// Build makes the whole network, with the program as its routers. The scenario
// must have passed Check.
func Build(ctx context.Context, program string, s *scenario.Scenario) (*Network, error) {
	return build(ctx, program, s, func(scenario.Hop) bool { return true })
}

// build leaves out the shapers of hops that nothing will take.
func build(ctx context.Context, program string, s *scenario.Scenario, taken func(scenario.Hop) bool) (*Network, error) {
	n := &Network{
		Scenario: s, namespaces: namespaces.Network{IPv6: true}, byName: map[string]*Node{}, paths: s.Paths(),
		exits: map[scenario.Hop]*namespaces.Interface{}, queues: map[scenario.Hop]*namespaces.Interface{},
	}
	err := n.wire(taken)
	if err == nil {
		err = n.route()
	}
	if err == nil {
		err = n.start(ctx, program)
	}
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// Node returns the node of a name, or nil.
func (n *Network) Node(name string) *Node { return n.byName[name] }

func (n *Network) wire(taken func(scenario.Hop) bool) error {
	s := n.Scenario
	for i, name := range slices.Concat(s.Hosts, s.Routers) {
		role := Router
		if i < len(s.Hosts) {
			role = Host
		}
		if _, err := n.add(name, role); err != nil {
			return err
		}
	}

	for there := range s.Hops() {
		link := s.Links[there.Link]
		from, errFrom := n.end(there, taken)
		to, errTo := n.end(there.Reverse(), taken)
		if err := errors.Join(errFrom, errTo); err != nil {
			return err
		}

		// The simulator's disciplines know each message. A router finds them in RTP.
		port := link.Port
		port.RTP = slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool { return f.Message > 1 })
		near, err := n.join(from, to, port)
		if err != nil {
			return err
		}
		for hop, end := range map[scenario.Hop]*namespaces.Interface{there: near, there.Reverse(): near.Peer} {
			if n.queues[hop] = end; n.exits[hop] == nil {
				n.exits[hop] = end
			}
		}
	}
	return nil
}

func (n *Network) add(name string, role Role) (*Node, error) {
	namespace, err := n.namespaces.Add(name)
	if err != nil {
		return nil, err
	}
	// A new namespace copies these from the machine. Where /proc/sys is read-only,
	// as in a container, the machine's will do for all but odd networks.
	for _, setting := range [][2]string{
		{"net.ipv4.ip_forward", "0"},
		{"net.ipv4.conf.all.rp_filter", "0"},
		{"net.ipv4.conf.default.rp_filter", "0"},
	} {
		_ = namespace.Sysctl(setting[0], setting[1])
	}

	node := &Node{Node: namespace, Role: role}
	n.Nodes, n.byName[name] = append(n.Nodes, node), node
	return node, nil
}

// end returns the node at which a hop's link begins: its own, or a new shaper.
func (n *Network) end(hop scenario.Hop, taken func(scenario.Hop) bool) (*Node, error) {
	node := n.byName[hop.From]
	if node.Role != Host || !needsShaper(n.Scenario.Links[hop.Link]) || !taken(hop) {
		return node, nil
	}

	name := hop.From + "-shaper"
	for i := 2; n.byName[name] != nil; i++ {
		name = fmt.Sprint(hop.From, "-shaper", i)
	}
	shaper, err := n.add(name, Shaper)
	if err != nil {
		return nil, err
	}
	shaper.shapes = hop
	n.exits[hop], err = n.join(node, shaper, dataplane.Port{})
	return shaper, err
}

func needsShaper(link scenario.Link) bool { return link.Rate != 0 || link.Delay != 0 }

// join links two nodes with a port at each end, and returns the first one's.
func (n *Network) join(a, b *Node, port dataplane.Port) (*namespaces.Interface, error) {
	near, err := n.namespaces.Link(a.Node, b.Node)
	if err != nil {
		return nil, err
	}
	// As in the simulator, a frame fits every link, with its carrier too.
	mtu := max(largestFrame(n.Scenario)-ethernetLen, usualMTU)
	if port.Carrier.Type != dataplane.CarrierNone {
		mtu += carrierRoom
	}

	for node, end := range map[*Node]*namespaces.Interface{a: near, b: near.Peer} {
		port.Name = end.Name()
		node.ports = append(node.ports, port)
		if err := errors.Join(node.Netlink.LinkSetMTU(end.Link, mtu), end.Introduce()); err != nil {
			return nil, fmt.Errorf("link %s to %s: %w", a.Name, b.Name, err)
		}
	}
	return near, nil
}

// crowded reports whether the flows would keep the machine busy.
func (n *Network) crowded() bool {
	var packets float64 // a second, once for each router
	for _, flow := range n.Scenario.Flows {
		packets += flow.Rate.Bytes(time.Second) / float64(flow.Size) * float64(len(n.paths.Between(flow.From, flow.To))-1)
	}
	return packets > easyRate*float64(runtime.GOMAXPROCS(0))
}

func (n *Network) start(ctx context.Context, program string) error {
	// The routers share the machine's cores, so each gets by on one.
	config := dataplane.Config{Classes: n.Scenario.Classes, Layout: dataplane.LayoutFused}
	if n.Scenario.NeedsLabels() {
		config.LabelFlows = dataplane.DefaultLabelFlows
	}
	crowded := n.crowded()

	return n.eachRouter(func(node *Node) error {
		start := func() (err error) {
			config := config
			config.Ports = node.ports
			node.Router, err = namespaces.StartRouter(ctx, node.Node, program, config)
			return err
		}
		if crowded {
			return namespaces.Thriftily(start)
		}
		return start()
	})
}

// eachRouter runs a function for all routers at once.
func (n *Network) eachRouter(f func(*Node) error) error {
	errs := make([]error, len(n.Nodes))
	var running sync.WaitGroup
	for i, node := range n.Nodes {
		if node.Role != Host && len(node.ports) > 0 {
			running.Go(func() { errs[i] = f(node) })
		}
	}
	running.Wait()
	return errors.Join(errs...)
}

// Idle reports whether a node is a shaper that none of the scenario's flows is
// sent through.
func (n *Network) Idle(node *Node) bool {
	return node.Role == Shaper && !slices.ContainsFunc(n.Scenario.Flows, func(f scenario.Flow) bool {
		return slices.Contains(n.paths.Between(f.From, f.To), node.shapes)
	})
}

// Close stops the routers and lets go of the namespaces. The error says if a
// router had failed.
func (n *Network) Close() error {
	defer n.namespaces.Close()
	return n.eachRouter(func(node *Node) error {
		if node.Router == nil {
			return nil
		}
		return node.Router.Stop()
	})
}

//go:build linux

// Package lab runs a scenario on real routers, in namespaces. What it counts
// has the simulator's form, so one report serves both.
package lab

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario"
)

// unbatchedRate is how many packets a second the routers forward on one core, with
// time to spare, if they wake for each.
const unbatchedRate = 10_000

// A Network is a scenario's nodes and links, with its routers running.
type Network struct {
	Scenario *scenario.Scenario
	Nodes    []*Node // the hosts, the routers, the shapers and the endpoints

	namespaces namespaces.Network
	byName     map[string]*Node
	endpoints  map[string]*Node                       // by the name of their router
	exits      map[scenario.Hop]*namespaces.Interface // by which a hop leaves its node
	queues     map[scenario.Hop]*namespaces.Interface // the port that shapes and delays a hop
	hops       map[*namespaces.Interface]scenario.Hop // a direction of the link that an interface is part of

	mu           sync.Mutex // for down, anyWentDown, tcpRoutes and the nodes' routes
	down         map[*namespaces.Interface]bool
	anyWentDown  bool
	tcpRoutes    []tcpRoute
	stopWatching []func()
}

// A Role is what a node is there for.
type Role string

// The roles. The scenario names only the hosts and the routers.
const (
	Host   Role = "host"
	Router Role = "router"

	// A Shaper is a router in front of a host, whose own interface cannot shape, delay or
	// lose what the host sends.
	Shaper Role = "shaper"

	// An Endpoint is a host on a plain link to a router. It sends and receives the router's
	// flows, since the router's own packets would bypass the queues of its ports.
	Endpoint Role = "endpoint"
)

// A Node is a namespace of the network.
type Node struct {
	*namespaces.Node
	Role   Role
	Owner  string             // the scenario's node that it is, or is a part of
	Router *namespaces.Router // nil on a host, and on a router without links

	ports   []dataplane.Port // one for each of its interfaces
	shapes  scenario.Hop     // if it is a shaper
	routes  map[routeKey]*namespaces.Interface
	rates   map[string]aqm.Rate // that events have set, by port; 0 is a pause
	reloads int                 // that events have asked for
}

// Build makes the whole network, with the program as its routers. Its routes follow the
// links as they go down and up. The scenario must have passed Check.
func Build(ctx context.Context, program string, s *scenario.Scenario) (*Network, error) {
	return build(ctx, program, s, func(scenario.Hop) bool { return true })
}

// build leaves out the shapers of hops that nothing will take.
func build(ctx context.Context, program string, s *scenario.Scenario, taken func(scenario.Hop) bool) (*Network, error) {
	n := &Network{
		Scenario: s, namespaces: namespaces.Network{IPv6: true}, byName: map[string]*Node{}, endpoints: map[string]*Node{},
		exits: map[scenario.Hop]*namespaces.Interface{}, queues: map[scenario.Hop]*namespaces.Interface{},
		hops: map[*namespaces.Interface]scenario.Hop{}, down: map[*namespaces.Interface]bool{},
	}
	err := n.wire(taken)
	if err == nil {
		err = n.route()
	}
	if err == nil {
		err = n.start(ctx, program)
	}
	if err == nil {
		err = n.setFirstRates()
	}
	if err == nil {
		err = n.followLinks()
	}
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// Node returns the node of a name, or nil.
func (n *Network) Node(name string) *Node { return n.byName[name] }

// FlowEnd returns the node that sends and receives the flows of one of the scenario's nodes.
func (n *Network) FlowEnd(name string) *Node { return cmp.Or(n.endpoints[name], n.byName[name]) }

// busy reports whether the flows would keep the machine busy.
func (n *Network) busy() bool {
	var packets float64 // a second, once for each router
	paths := n.Scenario.Paths()
	for _, flow := range n.Scenario.Flows {
		packets += flow.Rate.Bytes(time.Second) / float64(flow.Size) * float64(len(paths.Between(flow.From, flow.To))-1)
	}
	return packets > unbatchedRate*float64(runtime.GOMAXPROCS(0))
}

func (n *Network) start(ctx context.Context, program string) error {
	busy := n.busy()
	return n.eachRouter(func(node *Node) error {
		start := func() (err error) {
			node.Router, err = namespaces.StartRouter(ctx, node.Node, program, n.routerConfig(node))
			return err
		}
		if busy {
			return namespaces.WithTimerSlack(start)
		}
		return start()
	})
}

// eachRouter runs a function for all routers and shapers at once.
func (n *Network) eachRouter(f func(*Node) error) error {
	errs := make([]error, len(n.Nodes))
	var running sync.WaitGroup
	for i, node := range n.Nodes {
		if (node.Role == Router || node.Role == Shaper) && len(node.Interfaces) > 0 {
			running.Go(func() { errs[i] = f(node) })
		}
	}
	running.Wait()
	return errors.Join(errs...)
}

// Close stops the routers and lets go of the namespaces. The error says if a
// router had failed.
func (n *Network) Close() error {
	defer n.namespaces.Close()
	for _, stop := range n.stopWatching {
		stop()
	}
	n.stopWatching = nil

	return n.eachRouter(func(node *Node) error {
		if node.Router == nil {
			return nil
		}
		return node.Router.Stop()
	})
}

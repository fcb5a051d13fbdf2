//go:build linux

package lab

import (
	"errors"
	"fmt"
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario"
)

const (
	carrierRoom = 32 // more than any carrier adds
)

// wire makes the namespaces and their links. It leaves out the shaper of a hop that is not taken.
func (n *Network) wire(taken func(scenario.Hop) bool) error {
	s := n.Scenario
	for i, name := range slices.Concat(s.Hosts, s.Routers) {
		role := Router
		if i < len(s.Hosts) {
			role = Host
		}
		if _, err := n.add(name, role, name); err != nil {
			return err
		}
	}

	for there := range s.Hops() {
		back := there.Reverse()
		from, errFrom := n.startOf(there, taken)
		to, errTo := n.startOf(back, taken)
		if err := errors.Join(errFrom, errTo); err != nil {
			return err
		}
		near, err := n.join(from, to, n.portOf(there), n.portOf(back))
		if err != nil {
			return err
		}
		for hop, end := range map[scenario.Hop]*namespaces.Interface{there: near, back: near.Peer} {
			if n.queues[hop], n.hops[end] = end, hop; n.exits[hop] == nil {
				n.exits[hop] = end
			}
		}
	}

	for _, name := range s.Routers {
		if !endsFlows(s, name) {
			continue
		}
		endpoint, _, err := n.attach(n.byName[name], Endpoint, "-host")
		if err != nil {
			return err
		}
		n.endpoints[name] = endpoint
	}
	return nil
}

// portOf returns the settings of the port that sends a hop's packets, at the start.
func (n *Network) portOf(hop scenario.Hop) dataplane.Port {
	port := n.Scenario.LinkAt(hop, 0).Port
	port.Rate = n.Scenario.Links[hop.Link].Rate // an event's rate is set, since a file may not be able to state it
	port.TransmissionTime = port.Rate != 0

	// The simulator's disciplines know each message. A router finds them in RTP.
	port.RTP = slices.ContainsFunc(n.Scenario.Flows, func(f scenario.Flow) bool { return f.Message > 1 })
	return port
}

func (n *Network) add(name string, role Role, owner string) (*Node, error) {
	namespace, err := n.namespaces.Add(name)
	if err != nil {
		return nil, err
	}
	// A new namespace copies these from the machine. Where /proc/sys is read-only,
	// as in a container, the machine's values will do for all but unusual networks.
	for _, setting := range [][2]string{
		{"net.ipv4.ip_forward", "0"},
		{"net.ipv4.conf.all.rp_filter", "0"},
		{"net.ipv4.conf.default.rp_filter", "0"},
	} {
		_ = namespace.Sysctl(setting[0], setting[1])
	}

	node := &Node{Node: namespace, Role: role, Owner: owner, rates: map[string]aqm.Rate{}, routes: map[routeKey]*namespaces.Interface{}}
	n.Nodes, n.byName[name] = append(n.Nodes, node), node
	return node, nil
}

// attach adds a node that the scenario does not name, on a plain link to its owner. It also
// returns the owner's end of that link.
func (n *Network) attach(owner *Node, role Role, suffix string) (*Node, *namespaces.Interface, error) {
	name := owner.Name + suffix
	for i := 2; n.byName[name] != nil; i++ {
		name = fmt.Sprint(owner.Name, suffix, i)
	}
	node, err := n.add(name, role, owner.Name)
	if err != nil {
		return nil, nil, err
	}
	end, err := n.join(owner, node, dataplane.Port{}, dataplane.Port{})
	return node, end, err
}

// startOf returns the node at which a hop's link begins: its own, or a new shaper.
func (n *Network) startOf(hop scenario.Hop, taken func(scenario.Hop) bool) (*Node, error) {
	node := n.byName[hop.From]
	if !needsShaper(n.Scenario, hop) || !taken(hop) {
		return node, nil
	}
	shaper, exit, err := n.attach(node, Shaper, "-shaper")
	if err != nil {
		return nil, err
	}
	shaper.shapes, n.exits[hop] = hop, exit
	n.hops[exit], n.hops[exit.Peer] = hop, hop
	return shaper, nil
}

// needsShaper reports whether a hop begins at a host, and at some time does more than a plain link.
func needsShaper(s *scenario.Scenario, hop scenario.Hop) bool {
	link := s.Links[hop.Link]
	isPlain := func(l scenario.Link) bool { return l.Rate == 0 && l.Delay == 0 && l.Jitter == 0 && l.Loss == 0 }
	return slices.Contains(s.Hosts, hop.From) && (!isPlain(link) || slices.ContainsFunc(s.Events, func(e scenario.Event) bool {
		return e.Hop == hop && !isPlain(e.Apply(link))
	}))
}

func endsFlows(s *scenario.Scenario, node string) bool {
	return slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool { return f.From == node || f.To == node })
}

// join links two nodes, each with its port, and returns the first one's end.
func (n *Network) join(a, b *Node, portA, portB dataplane.Port) (*namespaces.Interface, error) {
	near, err := n.namespaces.Link(a.Node, b.Node)
	if err != nil {
		return nil, err
	}
	portA.Name, portB.Name = near.Name(), near.Peer.Name()
	a.ports, b.ports = append(a.ports, portA), append(b.ports, portB)

	// As in the simulator, a frame fits every link, with its carrier too.
	mtu := max(largestFrame(n.Scenario)-hdr.EthernetLen, hdr.EthernetMTU)
	if portA.Carrier.Type != dataplane.CarrierNone {
		mtu += carrierRoom
	}
	for _, end := range []*namespaces.Interface{near, near.Peer} {
		if err := errors.Join(end.Node.Netlink.LinkSetMTU(end.Link, mtu), end.AddNeighbour()); err != nil {
			return nil, fmt.Errorf("link %s to %s: %w", a.Name, b.Name, err)
		}
	}
	return near, nil
}

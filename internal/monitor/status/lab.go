package status

import (
	"cmp"
	"fmt"
	"slices"
)

// A Lab is a network of routers and hosts, by the names that its scenario gives them.
type Lab struct {
	Name    string   `json:"name"`
	Hosts   []string `json:"hosts"`
	Routers []Router `json:"routers"`
	Links   []Link   `json:"links"`
}

// A Router is one of a lab's.
type Router struct {
	Name  string `json:"name"`
	Error string `json:"error,omitempty"` // why it has no status

	Forwarding string `json:"forwarding,omitempty"`
}

// A Link joins a port of one node to a port of another.
type Link struct {
	From     string `json:"from"`
	FromPort string `json:"from_port"`
	To       string `json:"to"`
	ToPort   string `json:"to_port"`
}

// A Node is one of a lab's namespaces.
type Node struct {
	Name string

	// Owner names the scenario's node that this one is a part of, if it is not one itself.
	// A router with an owner shapes what that host sends. A host with an owner sends and
	// receives that router's flows.
	Owner string

	Status *Status // nil for a host
	Err    error   // why a router's status is empty
}

// OfLab returns the status of a lab, from those of its routers.
func OfLab(name string, nodes []Node, links []Link) Status {
	lab := &Lab{Name: name}
	s := Status{Lab: lab, Ports: []Port{}}
	net := newWiring(nodes, links)
	lab.Links = net.scenarioLinks()

	for _, node := range nodes {
		switch {
		case node.Status == nil && node.Owner == "":
			lab.Hosts = append(lab.Hosts, node.Name)
		case node.Owner == "":
			router := Router{Name: node.Name, Forwarding: node.Status.Forwarding}
			if node.Err != nil {
				router.Error = node.Err.Error()
			}
			lab.Routers = append(lab.Routers, router)
		case node.Err != nil:
			s.Warnings = append(s.Warnings, Warning{
				Router: node.Owner, Problem: "the router that shapes its link does not answer: " + node.Err.Error(), Remedy: "take the lab down and up again",
			})
		}
		if node.Status != nil {
			s.add(node, net)
		}
	}
	for i := range s.Ports {
		for _, earlier := range s.upstream(&s.Ports[i]) {
			s.Ports[i].allowFor(earlier)
		}
	}
	return s
}

// add takes in the status of one router. A shaper becomes one port of its host.
func (s *Status) add(node Node, net wiring) {
	if node.Owner == "" {
		s.Routes += node.Status.Routes
		s.Neighbours += node.Status.Neighbours
	}
	for _, w := range node.Status.Warnings {
		if w.Port != "" {
			w.Port = net.shown(end{node.Name, w.Port}).port
		}
		w.Router = cmp.Or(node.Owner, node.Name)
		s.Warnings = append(s.Warnings, w)
	}

	var hostSide Port
	for _, p := range node.Status.Ports {
		at := end{node.Name, p.Name}
		shown := net.shown(at)
		p.Router, p.Name, p.Peer = shown.node, shown.port, net.shown(net.peers[at]).node
		if node.Owner != "" && p.Peer == node.Owner {
			hostSide = p
		} else {
			s.Ports = append(s.Ports, p)
		}
	}
	for reason, n := range hostSide.Drops {
		s.Ports[len(s.Ports)-1].Drops[reason] += n
	}
}

// isExit reports whether a port hands packets to the node that they are for.
func (l *Lab) isExit(p *Port) bool { return p.Peer == p.Router || slices.Contains(l.Hosts, p.Peer) }

// upstream returns the busy ports whose traffic could go on to leave by this one.
func (s Status) upstream(p *Port) (ports []*Port) {
	if p.Verdict == Idle {
		return nil
	}
	reached := map[string]bool{p.Router: true, p.Peer: true}
	for frontier := []string{p.Router}; len(frontier) > 0; frontier = frontier[1:] {
		if slices.Contains(s.Lab.Hosts, frontier[0]) {
			continue // a host forwards nothing
		}
		for i := range s.Ports {
			if feeder := &s.Ports[i]; feeder.Peer == frontier[0] && feeder.Verdict != Idle && !reached[feeder.Router] {
				reached[feeder.Router] = true
				ports, frontier = append(ports, feeder), append(frontier, feeder.Router)
			}
		}
	}
	return ports
}

// allowFor adds what a router cannot know of its path from the counts alone.
func (p *Port) allowFor(earlier *Port) {
	hop := fmt.Sprintf("the hop from %s to %s", earlier.Router, earlier.Peer)
	inherit := func() { p.setPath(judgement{earlier.Verdict, "At " + hop + ": " + earlier.Advice}) }

	if earlier.Carrier == "" && earlier.losesClassOf(p) {
		p.PathNotes = append(p.PathNotes, "Loss up to "+hop+" is left out, as that link has no carrier.")
		if p.PathVerdict != NoVerdict {
			p.setPath(judgement{Uncounted, adviceNoCarrier})
		}
	}
	if earlier.marks() {
		p.leaveOutMarks(hop)
	}

	switch {
	case p.PathVerdict == NoVerdict:
	case earlier.Verdict == NoVerdict:
		p.setPath(judgement{verdict: NoVerdict})
	case earlier.Verdict == LossOutsideQueue, earlier.Verdict == Paused:
		inherit()
	case earlier.Verdict == GuaranteeInForce && p.PathVerdict.missesTarget():
		inherit()
	case earlier.Verdict == Infeasible && (p.PathVerdict == OffTarget || p.busyClasses() < earlier.busyClasses()):
		inherit() // a class that loses all its packets takes its counts with it, and the rest may look right
	}
}

// losesClassOf reports whether packets are lost up to this port in a class that a later port carries.
func (p *Port) losesClassOf(later *Port) bool {
	return slices.ContainsFunc(p.Classes, func(c Class) bool {
		return c.PathLoss != nil && *c.PathLoss > 0 &&
			slices.ContainsFunc(later.Classes, func(other Class) bool { return other.Name == c.Name && other.Loss != nil })
	})
}

func (p *Port) busyClasses() (n int) {
	for _, c := range p.Classes {
		if c.Loss != nil {
			n++
		}
	}
	return n
}

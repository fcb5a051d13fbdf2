package status

import (
	"fmt"
	"slices"
)

// A Lab is a network of routers and hosts.
type Lab struct {
	Name    string   `json:"name"`
	Hosts   []string `json:"hosts"`
	Routers []Router `json:"routers"`
	Links   []Link   `json:"links"`
}

// A Router is one of a lab's.
type Router struct {
	Name   string `json:"name"`
	Error  string `json:"error,omitempty"` // why it has no status
	Status Status `json:"-"`               // which OfLab merges with the others'
}

// A Link joins a port of one node to a port of another.
type Link struct {
	From     string `json:"from"`
	FromPort string `json:"from_port"`
	To       string `json:"to"`
	ToPort   string `json:"to_port"`
}

// OfLab returns the status of a lab, from those of its routers.
func OfLab(lab Lab) Status {
	s := Status{Lab: &lab, Ports: []Port{}}
	for _, router := range lab.Routers {
		s.Routes += router.Status.Routes
		s.Neighbours += router.Status.Neighbours
		for _, p := range router.Status.Ports {
			p.Router, p.Peer = router.Name, lab.peer(router.Name, p.Name)
			s.Ports = append(s.Ports, p)
		}
	}
	for i := range s.Ports {
		for _, earlier := range s.upstream(&s.Ports[i]) {
			s.Ports[i].allowFor(earlier)
		}
	}
	return s
}

func (l *Lab) peer(node, port string) string {
	for _, link := range l.Links {
		switch {
		case link.From == node && link.FromPort == port:
			return link.To
		case link.To == node && link.ToPort == port:
			return link.From
		}
	}
	return ""
}

// upstream returns the busy ports whose traffic could go on to leave by this one.
func (s Status) upstream(p *Port) (ports []*Port) {
	if p.Verdict == Idle {
		return nil
	}
	reached := map[string]bool{p.Router: true, p.Peer: true}
	for frontier := []string{p.Router}; len(frontier) > 0; frontier = frontier[1:] {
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
	if earlier.Carrier == "" && earlier.lossSoFar() {
		p.PathNotes = append(p.PathNotes, "Loss up to "+hop+" is left out, as that link has no carrier.")
		p.PathVerdict = Uncounted
	}
	if earlier.marks() {
		p.leaveOutMarks(hop)
	}

	// A class that loses all its packets takes its counts with it, and the rest may look right.
	if earlier.Infeasible && (p.PathVerdict == OffTarget || p.busyClasses() < earlier.busyClasses()) {
		p.PathVerdict = Infeasible
	}
}

func (p *Port) lossSoFar() bool {
	return slices.ContainsFunc(p.Classes, func(c Class) bool { return c.PathLoss != nil && *c.PathLoss > 0 })
}

func (p *Port) busyClasses() (n int) {
	for _, c := range p.Classes {
		if c.Loss != nil {
			n++
		}
	}
	return n
}

// Package scenario describes an experiment: a network, and the traffic on it.
// docs/simulator.md has the file's format.
package scenario

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/dscp"
)

// A Scenario is the contents of a file.
type Scenario struct {
	Duration time.Duration // for which the sources send, with the warm-up
	WarmUp   time.Duration // at the start, not counted
	Window   time.Duration // the step of figures over time

	Classes []dataplane.Class
	Hosts   []string
	Routers []string
	Links   []Link
	Flows   []Flow
}

// A Link joins two nodes. Each end is a port with the link's settings.
type Link struct {
	From, To string
	dataplane.Port
}

// A Hop is one direction of a link.
type Hop struct {
	Link     int
	From, To string
}

// Reverse returns the other direction.
func (h Hop) Reverse() Hop { return Hop{Link: h.Link, From: h.To, To: h.From} }

// router returns the configuration of a router with a link as its one port.
func (s *Scenario) router(link Link) dataplane.Config {
	link.Name = "eth0"
	return dataplane.Config{Classes: s.Classes, Ports: []dataplane.Port{link.Port}}
}

// Queue returns the settings of a link's queue, with the defaults filled in.
func (s *Scenario) Queue(link Link) aqm.Config { return s.router(link).WithDefaults().Ports[0].Queue }

// Codepoint returns one that puts a packet in a class.
func (s *Scenario) Codepoint(class int) dscp.Codepoint {
	if listed := s.Classes[class].DSCP; len(listed) > 0 {
		return listed[0]
	}
	var free dscp.Codepoint
	for free < 63 && slices.ContainsFunc(s.Classes, func(c dataplane.Class) bool { return slices.Contains(c.DSCP, free) }) {
		free++
	}
	return free
}

// Uses reports whether any link has a discipline.
func (s *Scenario) Uses(discipline string) bool {
	return slices.ContainsFunc(s.Links, func(l Link) bool { return l.Queue.Discipline == discipline })
}

// setDiscipline changes a shaped link's discipline. The link keeps the trigger
// that it names, if the discipline can use it.
func (s *Scenario) setDiscipline(link *Link, name string) {
	if link.Rate == 0 {
		return
	}
	link.Queue.Discipline = name
	if wrong := problem(s.Queue(*link).Validate()); wrong != nil && wrong.Setting == "trigger" {
		link.Queue.Trigger = ""
	}
}

// BreaksInCounts returns the links between routers that lack a carrier, on a
// flow's way from a shaped link to a queue that drops by counts.
func (s *Scenario) BreaksInCounts() (breaks []Link) {
	broken, paths := map[int]bool{}, s.Paths()
	for _, flow := range s.Flows {
		var shaped bool
		var bare []int
		for _, hop := range paths.Between(flow.From, flow.To) {
			link := s.Links[hop.Link]
			if link.Rate != 0 && strings.HasPrefix(s.Queue(link).Discipline, "epld") {
				for _, i := range bare {
					broken[i] = true
				}
			}
			if shaped = shaped || link.Rate != 0; shaped && link.Carrier.Type == dataplane.CarrierNone && hop.From != flow.From {
				bare = append(bare, hop.Link)
			}
		}
	}
	for i, link := range s.Links {
		if broken[i] {
			breaks = append(breaks, link)
		}
	}
	return breaks
}

func problem(err error) *aqm.ConfigError {
	wrong, _ := errors.AsType[*aqm.ConfigError](err)
	return wrong
}

// Paths finds shortest paths. Only routers forward, and of equal paths the one
// whose links come first in the file wins.
type Paths struct {
	out   map[string][]Hop
	hosts map[string]bool
	trees map[string]map[string]Hop // by source, the hop by which each node is reached
}

// Paths returns the scenario's paths.
func (s *Scenario) Paths() *Paths {
	p := &Paths{out: map[string][]Hop{}, hosts: map[string]bool{}, trees: map[string]map[string]Hop{}}
	for i, link := range s.Links {
		p.out[link.From] = append(p.out[link.From], Hop{Link: i, From: link.From, To: link.To})
		p.out[link.To] = append(p.out[link.To], Hop{Link: i, From: link.To, To: link.From})
	}
	for _, host := range s.Hosts {
		p.hosts[host] = true
	}
	return p
}

// Between returns the path from one node to another, or nil if there is none.
func (p *Paths) Between(from, to string) []Hop {
	if p.trees[from] == nil {
		p.trees[from] = p.search(from)
	}
	var path []Hop
	for to != from {
		hop, reached := p.trees[from][to]
		if !reached {
			return nil
		}
		path, to = append(path, hop), hop.From
	}
	slices.Reverse(path)
	return path
}

func (p *Paths) search(from string) map[string]Hop {
	reachedBy := map[string]Hop{}
	for frontier := []string{from}; len(frontier) > 0; frontier = frontier[1:] {
		for _, hop := range p.out[frontier[0]] {
			if _, reached := reachedBy[hop.To]; reached || hop.To == from {
				continue
			}
			reachedBy[hop.To] = hop
			if !p.hosts[hop.To] {
				frontier = append(frontier, hop.To)
			}
		}
	}
	return reachedBy
}

// Package scenario describes an experiment: a network, and the traffic on it.
// docs/simulator.md has the file's format.
package scenario

import (
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// A Scenario is the contents of a file.
type Scenario struct {
	Duration time.Duration // for which the sources send, with the warm-up
	WarmUp   time.Duration // at the start, not counted
	Window   time.Duration // the step of figures over time

	Classes []settings.Class
	Hosts   []string
	Routers []string
	Links   []Link
	Events  []Event // in order of time
	Flows   []Flow
}

// A Link joins two nodes. Its settings hold in both directions, unless the scenario also
// has a link the other way.
type Link struct {
	From, To string
	Cost     int  // paths take the least sum; zero counts as 1
	Ignored  bool // an earlier link joins the same nodes, and no hop has this one
	settings.Port

	// Paused is set from an event with a rate of 0 until one with another. Rate is then the last
	// that the link had, since a link without a rate is one that is not shaped.
	Paused bool
}

// A Hop is one direction of a link.
type Hop struct {
	Link, Back int // the links that have the settings of this direction, and of the other
	From, To   string
}

// Reverse returns the other direction.
func (h Hop) Reverse() Hop { return Hop{Link: h.Back, Back: h.Link, From: h.To, To: h.From} }

// Hops yields one hop for each pair of neighbours, in the direction that the file has first.
func (s *Scenario) Hops() iter.Seq[Hop] {
	return func(yield func(Hop) bool) {
		byEnds := map[[2]string]int{}
		for i, link := range s.Links {
			if !link.Ignored {
				byEnds[[2]string{link.From, link.To}] = i
			}
		}
		for i, link := range s.Links {
			back, found := byEnds[[2]string{link.To, link.From}]
			if !found {
				back = i
			}
			if !link.Ignored && back >= i && !yield(Hop{Link: i, Back: back, From: link.From, To: link.To}) {
				return
			}
		}
	}
}

// router returns the configuration of a router with a link as its one port.
func (s *Scenario) router(link Link) settings.Config {
	link.Name = "eth0"
	return settings.Config{Classes: s.Classes, Ports: []settings.Port{link.Port}}
}

// Queue returns the settings of a link's queue, without the defaults that follow from its rate.
func (s *Scenario) Queue(link Link) aqm.Config {
	return settings.WithRouterDefaults(s.router(link)).Ports[0].Queue
}

// Codepoint returns one that puts a packet in a class.
func (s *Scenario) Codepoint(class int) dscp.Codepoint {
	if listed := s.Classes[class].DSCP; len(listed) > 0 {
		return listed[0]
	}
	var free dscp.Codepoint
	for free < dscp.MaxCodepoint && slices.ContainsFunc(s.Classes, func(c settings.Class) bool { return slices.Contains(c.DSCP, free) }) {
		free++
	}
	return free
}

// NeedsLabels reports whether any link's discipline goes by the packets' labels.
func (s *Scenario) NeedsLabels() bool {
	return slices.ContainsFunc(s.Links, func(l Link) bool { return l.Queue.Properties().NeedsLabels })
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
	link.Port = settings.WithFileDefaults(link.Port)
}

// BreaksInCounts returns the links between routers that lack a carrier, on a
// flow's way from a shaped link to a queue that drops by counts.
func (s *Scenario) BreaksInCounts() (breaks []Link) {
	dropsByCounts := make([]bool, len(s.Links))
	for i, link := range s.Links {
		dropsByCounts[i] = link.Rate != 0 && link.Queue.Properties().UsesCounts
	}

	broken, paths := make([]bool, len(s.Links)), s.Paths()
	for _, flow := range s.Flows {
		var shaped bool
		var bare []int
		for _, hop := range paths.Between(flow.From, flow.To) {
			if dropsByCounts[hop.Link] {
				for _, i := range bare {
					broken[i] = true
				}
				bare = bare[:0]
			}
			link := &s.Links[hop.Link]
			if shaped = shaped || link.Rate != 0; shaped && link.Carrier.Type == carrier.None && !slices.Contains(s.Hosts, hop.From) {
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

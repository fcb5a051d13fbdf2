package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/prorata-router/prorata/aqm"
)

// An Event changes a link during a run. What it leaves as it was is nil.
type Event struct {
	At time.Duration
	Hop

	// These are of the hop's direction only.
	Rate          *aqm.Rate // 0 pauses the link
	Delay, Jitter *time.Duration
	Loss          *float64

	Down *bool // in both directions
}

// Apply returns a link's settings after the event.
func (e Event) Apply(link Link) Link {
	if e.Rate != nil {
		link.Rate, link.Paused = cmp.Or(*e.Rate, link.Rate), *e.Rate == 0
	}
	link.Loss = *cmp.Or(e.Loss, &link.Loss)
	link.Delay, link.Jitter = *cmp.Or(e.Delay, &link.Delay), *cmp.Or(e.Jitter, &link.Jitter)
	return link
}

// String says what changes, such as "isp > home: rate 5Mbit".
func (e Event) String() string {
	var changes []string
	if e.Rate != nil && *e.Rate == 0 {
		changes = append(changes, "paused")
	} else if e.Rate != nil {
		changes = append(changes, "rate "+e.Rate.String())
	}
	if e.Delay != nil {
		changes = append(changes, "delay "+e.Delay.String())
	}
	if e.Jitter != nil {
		changes = append(changes, "jitter "+e.Jitter.String())
	}
	if e.Loss != nil {
		changes = append(changes, fmt.Sprintf("loss %.4g%%", 100**e.Loss))
	}
	if e.Down != nil {
		changes = append(changes, map[bool]string{true: "down", false: "up"}[*e.Down])
	}
	return fmt.Sprintf("%s > %s: %s", e.From, e.To, strings.Join(changes, ", "))
}

// LinkAt returns the settings of a hop after the events up to the given time.
func (s *Scenario) LinkAt(hop Hop, t time.Duration) Link {
	link := s.Links[hop.Link]
	for _, e := range s.Events {
		if e.Hop == hop && e.At <= t {
			link = e.Apply(link)
		}
	}
	return link
}

// Capacity returns the bytes that a shaped hop can send from one time to another. It can
// send none while it is down or paused.
func (s *Scenario) Capacity(hop Hop, from, to time.Duration) (bytes float64) {
	link, down := s.Links[hop.Link], false
	countUntil := func(t time.Duration) {
		if t = min(t, to); t > from && !down && !link.Paused {
			bytes += link.Rate.Bytes(t - from)
		}
		from = max(from, t)
	}
	for _, e := range s.Events {
		if e.Hop != hop && e.Hop != hop.Reverse() {
			continue
		}
		countUntil(e.At)
		if down = *cmp.Or(e.Down, &down); e.Hop == hop {
			link = e.Apply(link)
		}
	}
	countUntil(to)
	return bytes
}

// A Route is a flow's paths from one time on. They are nil while the flow is cut off.
type Route struct {
	Since       time.Duration
	There, Back []Hop // Back is only for a flow that gets replies
}

// Routes returns, for each flow, its route at the start and after each change.
func (s *Scenario) Routes() [][]Route {
	times := []time.Duration{0}
	for _, e := range s.Events {
		if e.Down != nil {
			times = append(times, e.At)
		}
	}

	routes := make([][]Route, len(s.Flows))
	for _, t := range slices.Compact(times) {
		paths := s.PathsAt(t)
		for i := range s.Flows {
			f := &s.Flows[i]
			r := Route{Since: t, There: paths.Between(f.From, f.To)}
			if f.GetsReplies() {
				r.Back = paths.Between(f.To, f.From)
			}
			if n := len(routes[i]); n == 0 || !slices.Equal(routes[i][n-1].There, r.There) || !slices.Equal(routes[i][n-1].Back, r.Back) {
				routes[i] = append(routes[i], r)
			}
		}
	}
	return routes
}

// HopsTaken returns each hop that some packet takes at some time, in the order of the links.
// Of a link's two directions, one that only replies take comes second.
func (s *Scenario) HopsTaken() (hops []Hop) {
	seen := map[Hop]bool{}
	add := func(path []Hop) {
		for _, hop := range path {
			if !seen[hop] {
				seen[hop], hops = true, append(hops, hop)
			}
		}
	}
	routes := slices.Concat(s.Routes()...)
	for _, r := range routes {
		add(r.There)
	}
	for _, r := range routes {
		add(r.Back)
	}
	slices.SortStableFunc(hops, func(a, b Hop) int { return a.Link - b.Link })
	return hops
}

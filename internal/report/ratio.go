package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

const (
	// minSignals is how many drops and marks the reference needs for a ratio to be given.
	minSignals = 20

	// minorShare is the share of a path's drops and marks below which a link is no bottleneck.
	minorShare = 0.05
)

// signals are the drops and marks among some packets.
type signals struct{ count, sent float64 }

func signalsOf(t result.Tally) signals {
	return signals{count: float64(t.Sent - t.Delivered + t.Marked), sent: float64(t.Sent)}
}

// over returns the share of signals as a multiple of a reference's, or NaN if there are too few to tell.
func (s signals) over(reference signals) float64 {
	if reference.count < minSignals || s.sent == 0 {
		return math.NaN()
	}
	return s.count / s.sent / (reference.count / reference.sent)
}

// A group is flows whose losses can be compared with each other.
type group struct {
	flows      []int // in Summary.Flows
	references []int // those of the best class
}

// judgeRatios compares each flow with the best class between the same hosts. Where the hosts
// have only one class between them, it takes the best class of all the flows that have the
// same bottlenecks. A flow that crosses more bottlenecks than another must lose more, so
// those two are compared only in the figures of the links that they share.
func (s *Summary) judgeRatios() {
	byHosts, byBottlenecks := map[[2]string]*group{}, map[string]*group{}
	groups := make([][2]*group, len(s.Flows))
	for i, f := range s.Flows {
		groups[i][0] = join(s, byHosts, [2]string{f.From, f.To}, i)
		groups[i][1] = groups[i][0]
		if bottlenecks := s.bottlenecks(i); len(bottlenecks) > 0 {
			groups[i][1] = join(s, byBottlenecks, fmt.Sprint(bottlenecks), i)
		}
	}

	feasibilities := map[*group]feasibility{}
	for i := range s.Flows {
		f, g := &s.Flows[i], groups[i][0]
		if len(g.references) == len(g.flows) && s.lossParameter(groups[i][1].references[0]) < s.lossParameter(i) {
			g = groups[i][1]
		}
		f.group, f.ReferenceClass = g, s.Flows[g.references[0]].Class
		f.TargetRatio = s.lossParameter(i) / s.lossParameter(g.references[0])
		f.Ratio, f.RatioCI = s.measure(func(o *result.Outcome) float64 {
			return signalsOf(o.Flows[i].Tally).over(signalsOf(total(o, g.references)))
		})
		if _, known := feasibilities[g]; !known {
			feasibilities[g] = s.feasibility(g.flows)
		}
		f.RatioNote = s.ratioNote(i, feasibilities[g])
		f.Infeasible = f.RatioNote == Infeasible
	}
}

// join adds a flow to the group with the given key, and returns that group.
func join[K comparable](s *Summary, groups map[K]*group, key K, flow int) *group {
	if groups[key] == nil {
		groups[key] = new(group)
	}
	g := groups[key]
	switch g.flows = append(g.flows, flow); {
	case g.references == nil || s.lossParameter(flow) < s.lossParameter(g.references[0]):
		g.references = []int{flow}
	case s.lossParameter(flow) == s.lossParameter(g.references[0]):
		g.references = append(g.references, flow)
	}
	return g
}

// lossParameter returns the relative loss that the scenario sets for a flow's class.
func (s *Summary) lossParameter(flow int) float64 {
	return s.scenario.Classes[s.Flows[flow].class].Loss
}

// hopsOf returns each hop on which a flow can lose a packet at some time.
func (s *Summary) hopsOf(flow int) (hops []scenario.Hop) {
	f := s.runs[0].Flows[flow]
	for _, route := range f.Routes {
		if hops = append(hops, route.There...); f.Flow.Source == scenario.Ping {
			hops = append(hops, route.Back...)
		}
	}
	return hops
}

// bottlenecks returns the indexes of the links that drop or mark a flow's packets, in order.
// If there are none, it returns the flow's busiest link.
func (s *Summary) bottlenecks(flow int) []int {
	var links []int
	for _, hop := range s.hopsOf(flow) {
		if i, shaped := s.linkAt[hop]; shaped {
			links = append(links, i)
		}
	}
	slices.Sort(links)
	links = slices.Compact(links)

	var all, busiest float64
	for _, i := range links {
		all, busiest = all+s.Links[i].signals, max(busiest, s.Links[i].Utilisation)
	}
	return slices.DeleteFunc(links, func(i int) bool {
		if all == 0 {
			return s.Links[i].Utilisation < busiest
		}
		return s.Links[i].signals < minorShare*all
	})
}

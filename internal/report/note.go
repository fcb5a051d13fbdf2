package report

import (
	"math"
	"slices"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/stats"
)

// A RatioNote says why a flow missed the ratio that its queues aim at.
type RatioNote string

// The notes.
const (
	Infeasible  RatioNote = "infeasible"   // a class would have had to lose more than it sent
	Guarantee   RatioNote = "guarantee"    // a guarantee kept this class, or its reference, from its share of the loss
	OutsideLoss RatioNote = "outside loss" // a lossy link or an outage took packets, whatever their class
)

const (
	// ratioTolerance is the error in a ratio that needs no explanation. A moment's overload
	// that leaves no more than this in the result is not worth a warning.
	ratioTolerance = 0.1

	// starvedLoss is the loss at which a flow has next to nothing left to lose.
	starvedLoss = 0.99

	// heavyLoss is the mean loss at which a flow must at times lose all that it sends. It
	// stands in for the test of each window, for which a slow flow has too few packets.
	heavyLoss = 0.9
)

// A feasibility says when some flows lost too many packets to share them in their classes' ratio.
type feasibility struct{ overloadedOverall, overloadedAtTimes bool }

// feasibility leaves out the windows in which a flow was cut off, since no queue caused that loss.
func (s *Summary) feasibility(flows []int) (f feasibility) {
	var classes []stats.Class
	for _, class := range s.scenario.Classes {
		classes = append(classes, stats.Class{Loss: class.Loss})
	}
	add := func(t *stats.Traffic, w result.Tally) {
		t.Arrivals, t.VirtualArrivals = t.Arrivals+w.Sent, t.VirtualArrivals+float64(w.Sent)
		t.Drops.Add(stats.Early, w.Sent-w.Delivered)
	}

	overall, inWindow := make([]stats.Traffic, len(classes)), make([]stats.Traffic, len(classes))
	for _, run := range s.runs {
		for window := range windows(run) {
			clear(inWindow)
			start, end := windowSpan(run, window)
			for _, i := range flows {
				if flow := run.Flows[i]; cutOff(run, flow, start, end) == 0 {
					add(&overall[flow.Class], flow.Windows[window])
					add(&inWindow[flow.Class], flow.Windows[window])
				}
			}
			f.overloadedAtTimes = f.overloadedAtTimes || stats.Infeasible(classes, inWindow)
		}
	}
	f.overloadedOverall = stats.Infeasible(classes, overall)
	return f
}

// ratioNote explains a flow's ratio, if it needs an explanation and there is one.
func (s *Summary) ratioNote(flow int, group feasibility) RatioNote {
	f, bottlenecks := &s.Flows[flow], s.bottlenecks(flow)
	promised := len(bottlenecks) > 0 && !slices.ContainsFunc(bottlenecks, func(i int) bool { return !s.Links[i].properties.Proportional })
	if !promised || f.Ratio == nil || f.TargetRatio == 1 {
		return ""
	}
	missed, fellShort := math.Abs(*f.Ratio/f.TargetRatio-1) > ratioTolerance, *f.Ratio < f.TargetRatio
	referenceLoss := f.Loss / *f.Ratio
	outOfReach := referenceLoss*f.TargetRatio > 1
	starved := f.Loss >= starvedLoss || group.overloadedOverall && outOfReach
	overloaded := s.wasOverloaded(group, bottlenecks) || outOfReach && f.Loss >= heavyLoss

	switch {
	case missed && fellShort && s.protected(f.class, bottlenecks),
		missed && !fellShort && s.protected(s.Flows[f.group.references[0]].class, bottlenecks):
		return Guarantee
	case missed && s.lostOutsideQueues(flow) > ratioTolerance*referenceLoss:
		return OutsideLoss
	case missed && overloaded, fellShort && starved:
		return Infeasible
	default:
		return ""
	}
}

// wasOverloaded reports whether a group of flows, or any of these links, ever had too many drops
// to share in the ratio.
func (s *Summary) wasOverloaded(group feasibility, links []int) bool {
	return group.overloadedOverall || group.overloadedAtTimes || slices.ContainsFunc(links, func(i int) bool { return s.Links[i].Infeasible })
}

// protected reports whether a guarantee has spared a class from drops at any of these links.
func (s *Summary) protected(class int, links []int) bool {
	for _, run := range s.runs {
		for _, i := range links {
			if isProtected(run.Links[i].Classes[class]) {
				return true
			}
		}
	}
	return false
}

// isProtected leaves out a guarantee that was in force only for a moment.
func isProtected(t result.ClassTally) bool {
	const leastShare = 0.01
	return float64(t.Guarantees.Enforced.MaxLoss+t.Guarantees.Enforced.MinShare) > leastShare*float64(t.Arrivals)
}

// lostOutsideQueues returns about what share of a flow's packets were lost to outages and
// to the random loss of links. It goes by the scenario, because only shaped links are measured.
func (s *Summary) lostOutsideQueues(flow int) float64 {
	run, f := s.runs[0], s.runs[0].Flows[flow]
	var lost, sent float64
	for window := range windows(run) {
		start, end := windowSpan(run, window)
		kept := 1 - cutOff(run, f, start, end).Seconds()/(end-start).Seconds()
		route := f.Routes[0]
		for _, later := range f.Routes {
			if later.Since <= start {
				route = later
			}
		}
		for _, hop := range route.There {
			kept *= 1 - s.scenario.LinkAt(hop, start).Loss
		}
		lost, sent = lost+(1-kept)*float64(f.Windows[window].Sent), sent+float64(f.Windows[window].Sent)
	}
	return lost / max(sent, 1)
}

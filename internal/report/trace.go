package report

import (
	"math"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// A trace is what one series in a plot stands for: a flow, or all the flows of a class.
type trace struct {
	name           string
	class, variant int
	flows          []int // in Summary.Flows
	Traffic
}

// tracesFlows reports whether a plot can show each flow apart.
func (s *Summary) tracesFlows() bool {
	const mostFlows = 8
	return len(s.Flows) == len(s.Classes) ||
		len(s.Flows) <= mostFlows && !slices.ContainsFunc(s.Classes, func(c Class) bool { return c.Flows > len(lineVariants) })
}

func (s *Summary) traces() (traces []trace) {
	if !s.tracesFlows() {
		return s.classTraces()
	}
	earlier := map[int]int{} // flows, by class
	for i, f := range s.Flows {
		traces = append(traces, trace{name: f.Name, class: f.class, variant: earlier[f.class], flows: []int{i}, Traffic: f.Traffic})
		earlier[f.class]++
	}
	return traces
}

func (s *Summary) classTraces() (traces []trace) {
	for _, c := range s.Classes {
		traces = append(traces, trace{name: c.Name, class: c.index, flows: c.flows, Traffic: c.Traffic})
	}
	return traces
}

// series returns one without points. The name of a flow is followed by its class, unless it says that already.
func (t trace) series(s *Summary, style Style) Series {
	name, class := t.name, s.scenario.Classes[t.class].Name
	if name != class && !strings.HasSuffix(name, "/"+class) && len(s.Classes) > 1 {
		name += " (" + class + ")"
	}
	return Series{Name: name, Colour: t.class, Variant: t.variant, Style: style}
}

// delayNotes warns that a ping's delay is not the same kind of figure as the others'.
func (s *Summary) delayNotes() []string {
	if slices.ContainsFunc(s.scenario.Flows, func(f scenario.Flow) bool { return f.Source == scenario.Ping }) {
		return []string{"The delay of a ping is its round trip. All other delays are one way."}
	}
	return nil
}

// target returns the ratio that a trace aims at, and those of its flows that have this target.
// There are none if it is of the best class.
func (s *Summary) target(t trace) (target float64, flows []int) {
	for _, i := range t.flows {
		if f := s.Flows[i]; f.TargetRatio != 1 && (flows == nil || f.TargetRatio == target) {
			target, flows = f.TargetRatio, append(flows, i)
		}
	}
	return target, flows
}

// pooledRatio returns the drops and marks of some flows, over what they would have had at the
// share of their references. For one flow that is its ratio. The tally function adds up flows
// for the time in question.
func (s *Summary) pooledRatio(flows []int, tally func(flows []int) result.Tally) float64 {
	if signalsOf(tally(s.referencesOf(flows))).count < minSignals {
		return math.NaN()
	}
	var got, par float64
	references := map[*group]signals{}
	for _, i := range flows {
		g := s.Flows[i].group
		if _, known := references[g]; !known {
			references[g] = signalsOf(tally(g.references))
		}
		if own, reference := signalsOf(tally([]int{i})), references[g]; reference.sent > 0 {
			got, par = got+own.count, par+own.sent*reference.count/reference.sent
		}
	}
	return ifTrue(par > 0, got/par)
}

// referencesOf returns each flow that any of these is compared with, once.
func (s *Summary) referencesOf(flows []int) (references []int) {
	seen := map[*group]bool{}
	for _, i := range flows {
		if g := s.Flows[i].group; !seen[g] {
			seen[g], references = true, append(references, g.references...)
		}
	}
	slices.Sort(references)
	return slices.Compact(references)
}

// point returns the mean of a figure over the runs, at x.
func (s *Summary) point(x float64, figure func(*result.Outcome) float64) Point {
	mean, ci := s.measure(figure)
	if mean == nil {
		return Point{X: x, Y: math.NaN()}
	}
	return scaled(x, 1, *mean, ci)
}

func scaled(x, scale, y float64, ci *float64) Point {
	if ci == nil {
		return Point{X: x, Y: scale * y}
	}
	return Point{X: x, Y: scale * y, Error: scale * *ci}
}

// distance turns a ratio into its distance from a target, in per cent.
func distance(ratio Point, target float64) Point {
	return Point{X: ratio.X, Y: 100 * (ratio.Y/target - 1), Error: 100 * ratio.Error / target}
}

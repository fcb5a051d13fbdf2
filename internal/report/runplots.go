package report

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prorata-router/prorata/internal/result"
)

// The titles of axes that several plots have.
const (
	throughputAxis = "throughput, Mbit/s"
	meanDelayAxis  = "mean delay, ms"
	distanceAxis   = "distance from the target, %"
)

// trafficPlots are the plots that show each trace over time, or over a swept setting.
type trafficPlots struct{ throughput, delay, loss, ratio, distance Plot }

func (s *Summary) newTrafficPlots(x string) *trafficPlots {
	return &trafficPlots{
		throughput: Plot{ID: "throughput", Title: "Throughput", X: x, Y: throughputAxis},
		delay:      Plot{ID: "delay", Title: "Delay", X: x, Y: meanDelayAxis, Footnotes: s.delayNotes()},
		loss:       Plot{ID: "loss", Title: "Loss", X: x, Y: "packets lost, %"},
		ratio: Plot{
			ID: "ratio", Title: "Loss ratio", X: x, Y: "times the best class's loss", FloatY: true,
			Keys: []Series{{Name: "target", Colour: Grey, Style: Dashed}},
		},
		distance: Plot{ID: "distance", Title: "Loss ratio against its target", X: x, Y: distanceAxis, FloatY: true, signedY: true},
	}
}

func (p *trafficPlots) all() []Plot {
	return []Plot{p.throughput, p.delay, p.loss, p.ratio, p.distance}
}

// addTargets adds the series of a trace's target to the plot of ratios.
func (p *trafficPlots) addTargets(of Series, style Style, targets []Point) {
	p.ratio.Series = append(p.ratio.Series, Series{Name: "target of " + of.Name, Unlisted: true, Colour: of.Colour, Style: style, Points: targets})
}

// onTarget is the line at no distance from the target.
func onTarget(from, to float64) Series {
	return Series{Name: "target", Colour: Grey, Style: Dashed, Points: []Point{{X: from}, {X: to}}}
}

// runPlots returns the plots of one point's runs.
func (s *Summary) runPlots() []Plot {
	return append(s.overTime(), s.flowDistances(), s.delayDistribution())
}

// overTime plots the mean of each window over the seeds.
func (s *Summary) overTime() []Plot {
	p, from, to := s.newTrafficPlots("time, s"), s.scenario.WarmUp.Seconds(), s.scenario.Duration.Seconds()
	p.distance.Series = []Series{onTarget(from, to)}
	step := s.ratioStep()
	if step > 1 {
		note := fmt.Sprintf("Each point covers %.3g s, so that it has enough drops and marks behind it.", float64(step)*s.scenario.Window.Seconds())
		p.ratio.Footnotes, p.distance.Footnotes = []string{note}, []string{note}
	}

	for _, t := range s.traces() {
		add := func(plot *Plot, step int, figure func(period) float64) {
			series := t.series(s, Line)
			series.Points = s.overPeriods(step, figure)
			plot.Series = append(plot.Series, series)
		}
		add(&p.throughput, 1, func(in period) float64 { return 8 * float64(in.total(t.flows).Bytes) / in.length().Seconds() / 1e6 })
		add(&p.delay, 1, func(in period) float64 { return 1e3 * delayOf(in.total(t.flows)) })
		add(&p.loss, 1, func(in period) float64 { return 100 * lossOf(in.total(t.flows)) })

		if target, flows := s.target(t); flows != nil && s.ratioMatters() && step > 0 {
			add(&p.ratio, step, func(in period) float64 { return s.pooledRatio(flows, in.total) })
			add(&p.distance, step, func(in period) float64 { return 100 * (s.pooledRatio(flows, in.total)/target - 1) })
			p.addTargets(t.series(s, Line), Dashed, []Point{{X: from, Y: target}, {X: to, Y: target}})
		}
	}

	plots := p.all()
	for i := range plots {
		plots[i].ID += "-over-time"
		for _, e := range s.scenario.Events {
			if e.At >= s.scenario.WarmUp && e.At < s.scenario.Duration {
				plots[i].Events = append(plots[i].Events, Event{At: e.At.Seconds(), Text: e.String()})
			}
		}
	}
	return plots
}

// A period is some windows in a row, of one run.
type period struct {
	run         *result.Outcome
	first, last int
}

func (p period) total(flows []int) (t result.Tally) {
	for _, i := range flows {
		for _, window := range p.run.Flows[i].Windows[p.first : p.last+1] {
			t.Add(window)
		}
	}
	return t
}

func (p period) start() time.Duration {
	start, _ := windowSpan(p.run, p.first)
	return start
}

func (p period) length() time.Duration {
	_, end := windowSpan(p.run, p.last)
	return end - p.start()
}

// overPeriods returns a figure at the middle of each period of so many windows.
func (s *Summary) overPeriods(step int, figure func(period) float64) (points []Point) {
	for first, n := 0, windows(s.runs[0]); first < n; first += step {
		p := period{s.runs[0], first, min(first+step, n) - 1}
		points = append(points, s.point((p.start()+p.length()/2).Seconds(), func(o *result.Outcome) float64 { return figure(period{o, p.first, p.last}) }))
	}
	return points
}

// ratioStep returns how many windows a point of a ratio needs. With fewer, only the periods of
// unusually heavy loss would have a ratio, and those would mislead. It returns 0 if the run
// has too few drops and marks to show a ratio over time.
func (s *Summary) ratioStep() int {
	const wanted, fewestPoints = 2 * minSignals, 3
	var flows []int
	for i, f := range s.Flows {
		if f.TargetRatio != 1 {
			flows = append(flows, i)
		}
	}
	points := signalsOf(total(s.runs[0], s.referencesOf(flows))).count / wanted
	if points < fewestPoints {
		return 0
	}
	return int(math.Ceil(float64(windows(s.runs[0])) / points))
}

// flowDistances shows how far each flow is from its target over the whole run. A few flows
// stand side by side, and many are placed by their loss.
func (s *Summary) flowDistances() Plot {
	const mostNamed = 16
	p := Plot{ID: "distance-of-flows", Title: "Each flow's loss ratio against its target, over the whole run", X: "flow", Y: distanceAxis, FloatY: true, signedY: true}
	flows := slices.DeleteFunc(slices.Clone(s.Flows), func(f Flow) bool { return f.TargetRatio == 1 || !s.ratioMatters() })
	named, target := len(flows) <= mostNamed, onTarget(-0.5, float64(len(flows))-0.5)
	if !named {
		p.X, target = "the flow's loss, %", onTarget(0, 0)
	}

	for _, class := range s.Classes {
		plain := Series{Name: class.Name, Colour: class.index, Style: Dots}
		infeasible := Series{Name: class.Name + ", infeasible", Colour: class.index, Style: Dots, Variant: 1}
		for i, f := range flows {
			if f.class != class.index || f.Ratio == nil {
				continue
			}
			point := distance(scaled(float64(i), 1, *f.Ratio, f.RatioCI), f.TargetRatio)
			if !named {
				point.X, target.Points[1].X = 100*f.Loss, max(target.Points[1].X, 100*f.Loss)
			}
			if f.Infeasible {
				infeasible.Points = append(infeasible.Points, point)
			} else {
				plain.Points = append(plain.Points, point)
			}
		}
		p.Series = append(p.Series, plain, infeasible)
	}
	p.Series = slices.Insert(p.Series, 0, target)
	if named {
		for _, f := range flows {
			p.Categories = append(p.Categories, f.Name)
		}
	}
	return p
}

// delayDistribution shows what share of each trace's packets arrived within each delay.
func (s *Summary) delayDistribution() Plot {
	p := Plot{
		ID: "delay-distribution", Title: "Distribution of the delay", X: "delay, ms", Y: "packets within this delay, %",
		Footnotes: s.delayNotes(), zeroX: true,
	}
	for _, t := range s.traces() {
		series := t.series(s, Line)
		var counted uint64
		last := Point{X: math.Inf(-1)}
		for delay, n := range t.delays.All() {
			before := 100 * float64(counted) / float64(t.delays.Count())
			counted += n
			next := Point{X: 1e3 * delay.Seconds(), Y: 100 * float64(counted) / float64(t.delays.Count())}

			// Only a step that would show is kept, and the line is level across delays that no packet had.
			gap := next.X > 1.03*last.X
			if gap {
				series.Add(next.X, before)
			}
			if gap || next.Y > last.Y+0.5 || counted == t.delays.Count() {
				series.Points, last = append(series.Points, next), next
			}
		}
		p.Series = append(p.Series, series)
	}
	return p
}

package papers

import (
	"context"
	"math"
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/configs"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/sim"
)

// A runner loads and runs scenarios for the experiments. The scenarios are built into
// the program, so any error ends the whole run. The runner panics with it and Run
// recovers it, which spares each experiment from handling errors.
type runner struct {
	ctx      context.Context
	progress *sim.Progress
	simulate func(context.Context, *sim.Progress, ...result.Job) ([]*result.Outcome, error)
	cache    map[string][]*result.Outcome
}

type failure struct{ error }

func (r *runner) check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func (r *runner) recoverFailure(err *error) {
	switch p := recover().(type) {
	case nil:
	case failure:
		*err = p.error
	default:
		panic(p)
	}
}

// load returns one of the example scenarios, with a discipline on its links.
func (r *runner) load(name, discipline string) *scenario.Scenario {
	path := "scenarios/" + name + ".yaml"
	text, err := configs.Scenarios.ReadFile(path)
	r.check(err)
	file, err := yamlfile.Parse(path, text)
	r.check(err)
	s, err := scenario.Decode(file, discipline)
	r.check(err)
	return s
}

// run runs each scenario with a number of seeds. The result is by scenario, then
// by seed.
func (r *runner) run(seeds int, scenarios ...*scenario.Scenario) []*result.Outcome {
	var jobs []result.Job
	for _, s := range scenarios {
		for seed := range uint64(seeds) {
			jobs = append(jobs, result.Job{Scenario: s, Seed: 1 + seed, BySource: true})
		}
	}
	outcomes, err := r.simulate(r.ctx, r.progress, jobs...)
	r.check(err)
	return outcomes
}

// cached calls run only the first time for a name, so that experiments can share runs.
func (r *runner) cached(name string, run func() []*result.Outcome) []*result.Outcome {
	if r.cache[name] == nil {
		r.cache[name] = run()
	}
	return r.cache[name]
}

// grid runs the scenario that build makes for each variant at each x. The
// result is by variant, then by x.
func grid[V any](r *runner, variants []V, xs []float64, build func(V, float64) *scenario.Scenario) [][]*result.Outcome {
	var scenarios []*scenario.Scenario
	for _, variant := range variants {
		for _, x := range xs {
			scenarios = append(scenarios, build(variant, x))
		}
	}
	return slices.Collect(slices.Chunk(r.run(1, scenarios...), len(xs)))
}

// setRates gives the first flows these rates in Mbit/s, and removes those with none.
func setRates(s *scenario.Scenario, mbits ...float64) *scenario.Scenario {
	for i, rate := range mbits {
		s.Flows[i].Rate = aqm.Rate(rate * float64(aqm.Mbit))
	}
	s.Flows = slices.DeleteFunc(s.Flows, func(f scenario.Flow) bool { return f.Rate == 0 })
	return s
}

// eachQueue changes the queue of every shaped link.
func eachQueue(s *scenario.Scenario, change func(*aqm.Config)) *scenario.Scenario {
	for i := range s.Links {
		if s.Links[i].Rate != 0 {
			change(&s.Links[i].Queue)
		}
	}
	return s
}

// lossRatio returns a function that divides one flow's loss by another's.
func lossRatio(flow, over string) func(*result.Outcome) float64 {
	return func(o *result.Outcome) float64 { return o.Flow(flow).Loss() / o.Flow(over).Loss() }
}

func each[T any](items []T, figure func(T) float64) []float64 {
	values := make([]float64, len(items))
	for i, item := range items {
		values[i] = figure(item)
	}
	return values
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func last(values []float64) float64 { return values[len(values)-1] }

// worstError returns the largest relative error of the values, or NaN if one is NaN.
func worstError(target float64, values ...float64) (worst float64) {
	for _, value := range values {
		worst = max(worst, math.Abs(value/target-1))
	}
	return worst
}

// falling reports whether the values end lower than they start, and never rise by
// more than a rounding error.
func falling(values []float64) bool {
	for i := 1; i < len(values); i++ {
		if !(values[i] <= values[i-1]+1e-9) {
			return false
		}
	}
	return last(values) < values[0]
}

// steps returns first, first+step, ... up to end.
func steps(first, end, step float64) (xs []float64) {
	for i := range int((end-first)/step+1e-9) + 1 {
		xs = append(xs, first+float64(i)*step)
	}
	return xs
}

// caseColours are for series that stand for disciplines or settings. They are late in the
// palette, so that none is taken for gold, silver or bronze.
var caseColours = []int{7, 6, 10, 13}

// unlisted keeps a series out of the legend. Its name still goes into the plot's data.
func unlisted(s report.Series) report.Series {
	s.Unlisted = true
	return s
}

func series(name string, colour int, style report.Style, xs, ys []float64) report.Series {
	s := report.Series{Name: name, Colour: colour, Style: style}
	for i, y := range ys {
		s.Add(xs[i], y)
	}
	return s
}

// targetLine returns a dashed horizontal line.
func targetLine(target float64, xs []float64) report.Series {
	return series("target", report.Grey, report.Dashed, []float64{xs[0], last(xs)}, []float64{target, target})
}

// windowTimes returns the middle of each of a run's windows, in seconds.
func windowTimes(o *result.Outcome) (times []float64) {
	for i := range o.Flows[0].Windows {
		times = append(times, o.Scenario.WarmUp.Seconds()+(float64(i)+0.5)*o.Scenario.Window.Seconds())
	}
	return times
}

package report

import (
	"math"
	"time"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/prorata-router/prorata/internal/result"
)

// measure returns the mean of a figure over the runs, and its confidence interval. It leaves
// out each run for which the figure is NaN, and returns nil if that leaves none.
func (s *Summary) measure(figure func(*result.Outcome) float64) (mean, ci *float64) {
	var values []float64
	for _, run := range s.runs {
		if x := figure(run); !math.IsNaN(x) {
			values = append(values, x)
		}
	}
	if len(values) == 0 {
		return nil, nil
	}
	average, deviation := stat.MeanStdDev(values, nil)
	if n := float64(len(values)); n > 1 {
		ci = new(distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * deviation / math.Sqrt(n))
	}
	return &average, ci
}

// estimate is like measure, but gives 0 for a figure that no run has.
func (s *Summary) estimate(figure func(*result.Outcome) float64) (float64, *float64) {
	mean, ci := s.measure(figure)
	if mean == nil {
		return 0, nil
	}
	return *mean, ci
}

// total adds up some flows of a run.
func total(o *result.Outcome, flows []int) (t result.Tally) {
	for _, i := range flows {
		t.Add(o.Flows[i].Tally)
	}
	return t
}

// windows returns how many windows a run has. One that was interrupted has fewer than it planned.
func windows(o *result.Outcome) int { return min(o.Windows(), len(o.Flows[0].Windows)) }

// windowSpan returns when a window starts and ends. The last may be shorter than the others.
func windowSpan(o *result.Outcome, window int) (start, end time.Duration) {
	start = o.Scenario.WarmUp + o.Scenario.Window*time.Duration(window)
	return start, min(start+o.Scenario.Window, o.Scenario.Duration)
}

// These figures are NaN if there are no packets behind them.

func lossOf(t result.Tally) float64  { return ifAny(t.Sent, t.Loss()) }
func delayOf(t result.Tally) float64 { return ifAny(t.Delivered, t.MeanDelay()) }
func waitOf(t result.Tally) float64  { return ifAny(t.Delivered, t.MeanWait()) }

func ifAny(packets uint64, figure float64) float64 { return ifTrue(packets > 0, figure) }

// ifTrue returns a figure if it is known, and otherwise NaN.
func ifTrue(known bool, figure float64) float64 {
	if !known {
		return math.NaN()
	}
	return figure
}

// percentiles returns the 50th, 95th and 99th, in seconds.
func percentiles(d *result.Distribution) (p50, p95, p99 float64) {
	return d.Quantile(0.5).Seconds(), d.Quantile(0.95).Seconds(), d.Quantile(0.99).Seconds()
}

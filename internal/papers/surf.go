package papers

import (
	"fmt"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
)

// An allocation holds the rate of each flow in Mbit/s: under SURF, under fifo, and in theory.
type allocation struct {
	surf, fifo, ideal []float64
	outcome           *result.Outcome // under SURF
}

func allocate(r *runner, name string, ideal ...float64) allocation {
	runs := r.run(1, r.load(name, "surf"), r.load(name, "fifo"))
	rates := func(o *result.Outcome) []float64 {
		return each(o.Flows, func(f *result.FlowOutcome) float64 { return o.Throughput(f) / float64(aqm.Mbit) })
	}
	return allocation{surf: rates(runs[0]), fifo: rates(runs[1]), ideal: ideal, outcome: runs[0]}
}

func (a allocation) plot() []report.Plot {
	plot := report.Plot{Title: "Throughput", X: "flow", Y: "throughput, Mbit/s"}
	var xs []float64
	for i, flow := range a.outcome.Flows {
		plot.Categories, xs = append(plot.Categories, flow.Name), append(xs, float64(i))
	}
	plot.Series = []report.Series{
		series("ideal", report.Grey, report.Levels, xs, a.ideal),
		series("surf", caseColours[2], report.Dots, xs, a.surf),
		series("fifo", caseColours[1], report.Dots, xs, a.fifo),
	}
	return []report.Plot{plot}
}

// jain returns Jain's index of the rates over the ideal ones: 1 is fair.
func (a allocation) jain(rates []float64) float64 {
	var sum, squares float64
	for i, rate := range rates {
		sum += rate / a.ideal[i]
		squares += rate / a.ideal[i] * rate / a.ideal[i]
	}
	return sum * sum / squares / float64(len(rates))
}

func (a allocation) fairness() string {
	return fmt.Sprintf("Jain's index over the ideal shares is %.4f, against %.3f under fifo. The link is %.1f%% used.",
		a.jain(a.surf), a.jain(a.fifo), 100*a.outcome.Utilisation(a.outcome.Links[0]))
}

// fairCriterion also asks for a full link, since Jain's index is blind to the scale of the rates.
func (a allocation) fairCriterion() criterion {
	return criterion{
		"the index is at least 0.999 on a link that is over 95% used",
		a.jain(a.surf) >= 0.999 && a.outcome.Utilisation(a.outcome.Links[0]) > 0.95,
	}
}

// utility returns the sum of the flows' utilities at these rates.
func (a allocation) utility(rates []float64) (total float64) {
	for i, rate := range rates {
		for _, segment := range a.outcome.Scenario.Classes[a.outcome.Flows[i].Class].Utility {
			used := min(rate, float64(segment.Width)/float64(aqm.Mbit))
			total, rate = total+used*segment.Slope, rate-used
		}
	}
	return total
}

func surfFair(r *runner) Result {
	const share = (40 - 2.5 - 5) / 6.0
	a := allocate(r, "surf-fair", 2.5, 5, share, share, share, share, share, share)
	return judge(Result{
		ID: "fair", Title: "Fair shares", Scenario: "surf-fair",
		Claim: "Flows with equal utilities get max-min fair shares from a core that keeps no flow state.",
		SetUp: "Our copy of the paper ends before its evaluation, so these four set-ups are ours, and the claims are from its section 3. " +
			"The threshold's update and the labeller are both corrected.",
		Finding: a.fairness(),
		plots:   a.plot(),
	}, a.fairCriterion())
}

func surfWeighted(r *runner) Result {
	a := allocate(r, "surf-weighted", 4, 8, 12, 16)
	return judge(Result{
		ID: "weighted", Title: "Weighted shares", Scenario: "surf-weighted",
		Claim:   "The labels alone can give weighted shares.",
		SetUp:   "The weights are 1, 2, 3 and 4.",
		Finding: a.fairness(),
		plots:   a.plot(),
	}, a.fairCriterion())
}

func surfUtility(r *runner) Result {
	a := allocate(r, "surf-utility", 12, 16, 12)
	achieved := a.utility(a.surf) / a.utility(a.ideal)
	return judge(Result{
		ID: "utility", Title: "Utilities", Scenario: "surf-utility",
		Claim: "A FIFO queue with a threshold comes close to the greatest sum of utilities.",
		SetUp: "Three flows have piecewise-linear utilities.",
		Finding: fmt.Sprintf("SURF reaches %.2f%% of the greatest sum, and fifo %.2f%%.",
			100*achieved, 100*a.utility(a.fifo)/a.utility(a.ideal)),
		plots: a.plot(),
	},
		criterion{"SURF reaches at least 99.5%", achieved >= 0.995},
	)
}

func surfLayers(r *runner) Result {
	a := allocate(r, "surf-layers", 4, 4, 2, 10, 10, 10)
	loss := each(a.outcome.Flows, func(f *result.FlowOutcome) float64 { return f.Loss() })
	return judge(Result{
		ID: "layers", Title: "Priorities within a flow", Scenario: "surf-layers",
		Claim:   "A flow's least important packets are dropped first.",
		SetUp:   "A video of three layers of 4 Mbit/s has a fair share of 10 Mbit/s.",
		Finding: fmt.Sprintf("Its layers lose %.1f%%, %.1f%% and %.1f%%.", 100*loss[0], 100*loss[1], 100*loss[2]),
		plots:   a.plot(),
	},
		criterion{"the first two layers lose under 1%", max(loss[0], loss[1]) < 0.01},
		criterion{"the last loses 45% to 55%", worstError(0.5, loss[2]) < 0.1},
	)
}

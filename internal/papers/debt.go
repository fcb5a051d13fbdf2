package papers

import (
	"fmt"
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/report/table"
	"github.com/prorata-router/prorata/internal/result"
)

// debtSeeds is large because the sources are heavy-tailed, so runs differ widely.
const debtSeeds = 25

var debtCases = []string{"plr, class 0 plentiful", "plr, class 0 scarce", "debt without guards", "debt"}

// debtRuns returns the runs of each case. The last three cases get the same arrivals.
func debtRuns(r *runner) [][]*result.Outcome {
	runs := r.cached("debt", func() []*result.Outcome {
		return r.run(debtSeeds,
			setRates(r.load("debt", "plr"), 6.16, 3.3, 1.54),
			r.load("debt", "plr"),
			eachQueue(r.load("debt", "debt"), func(q *aqm.Config) { q.Debt = aqm.Debt{NoRecheck: true, NoCap: true, NoHalfFull: true} }),
			r.load("debt", "debt"))
	})
	return slices.Collect(slices.Chunk(runs, debtSeeds))
}

// sumWindows returns the sum of a run's flows in a range of its windows.
func sumWindows(o *result.Outcome, flows []*result.FlowOutcome, from, to int) (t result.Tally) {
	for _, flow := range flows {
		for _, window := range flow.Windows[from:min(to, len(o.Flows[0].Windows))] {
			t.Add(window)
		}
	}
	return t
}

func wholeRun(o *result.Outcome) result.Tally {
	return sumWindows(o, o.Flows, 0, len(o.Flows[0].Windows))
}

func debtFigure2(r *runner) Result {
	cases := debtRuns(r)
	times := each(windowTimes(cases[0][0]), func(t float64) float64 { return t + cases[0][0].Scenario.Window.Seconds()/2 })
	plot := report.Plot{Title: "Class 0's loss over class 2's, since the start", X: "time, s", Y: "ratio", FloatY: true, Series: []report.Series{targetLine(4, times)}}
	t := table.Table{Header: []string{"Dropper", "Class 0 / class 1", "Class 0 / class 2", "Loss", "Wait, ms"}, Labels: 1}

	var ends, errs []float64 // for each case, the outer ratio and the worse error of the two ratios
	for i, runs := range cases {
		var soFar []float64
		for window := range times {
			soFar = append(soFar, median(each(runs, func(o *result.Outcome) float64 {
				return sumWindows(o, o.Flows[:1], 0, window+1).Loss() / sumWindows(o, o.Flows[2:], 0, window+1).Loss()
			})))
		}
		plot.Series, ends = append(plot.Series, series(debtCases[i], caseColours[i], report.Line, times, soFar)), append(ends, last(soFar))
		inner := median(each(runs, lossRatio("class0", "class1")))
		errs = append(errs, max(worstError(2, inner), worstError(4, last(soFar))))
		t.Rows = append(t.Rows, []string{
			debtCases[i],
			fmt.Sprintf("%.2f", inner),
			fmt.Sprintf("%.2f", last(soFar)),
			fmt.Sprintf("%.1f%%", 100*median(each(runs, func(o *result.Outcome) float64 { return wholeRun(o).Loss() }))),
			fmt.Sprintf("%.0f", 1e3*median(each(runs, func(o *result.Outcome) float64 { return wholeRun(o).MeanWait() }))),
		})
	}

	return judge(Result{
		ID: "2", Title: "Figure 2: packet shortage", Scenario: "debt",
		Claim: "PLR holds 4:2:1 while the class that should lose most sends most, but is about 12.5% off when it sends least. Debts repair that.",
		SetUp: fmt.Sprintf("The text gives neither the load nor the number of sources; here each class has 3, and the load is 1.1. "+
			"Figures are medians of %d seeds. The pseudo-code, which drops even without a debt, is corrected.", debtSeeds),
		Finding: fmt.Sprintf("For a target of 4, PLR gives %.2f when class 0 is plentiful and %.2f when it is scarce, which is %.0f%% off. "+
			"With class 0 scarce, the paper's scheme gives %.2f, and %.2f with prorata's guards.", ends[0], ends[1], 100*worstError(4, ends[1]), ends[2], ends[3]),
		Tables: []table.Table{t},
		plots:  []report.Plot{plot},
	},
		criterion{"PLR is within 3% of 4:2:1 when class 0 is plentiful", errs[0] < 0.03},
		criterion{"PLR is over 10% off when class 0 is scarce", errs[1] > 0.1},
		criterion{"with class 0 scarce the paper's scheme is within 5% and closer than PLR", errs[2] < min(0.05, errs[1])},
	)
}

func debtFigure5(r *runner) Result {
	cases := debtRuns(r)
	plr, debt := cases[1], cases[2]
	var shorter, lossier int
	for seed := range plr {
		if wholeRun(debt[seed]).MeanWait() < wholeRun(plr[seed]).MeanWait() {
			shorter++
		}
		if wholeRun(debt[seed]).Loss() > 1.02*wholeRun(plr[seed]).Loss() {
			lossier++
		}
	}

	times := windowTimes(plr[0])
	plot := report.Plot{Title: "Mean wait in 10 s windows, with the first seed", X: "time, s", Y: "mean wait, ms"}
	for i := 1; i < len(cases); i++ {
		o := cases[i][0]
		waits := each(steps(0, float64(len(times)-1), 1), func(w float64) float64 { return 1e3 * sumWindows(o, o.Flows, int(w), int(w)+1).MeanWait() })
		plot.Series = append(plot.Series, series(debtCases[i], caseColours[i], report.LineAndDots, times, waits))
	}

	return judge(Result{
		ID: "5", Title: "Figure 5: delay", Scenario: "debt",
		Claim: "Debts shorten the wait, and do so by dropping earlier, not by dropping more.",
		SetUp: "The runs of figure 2, with the paper's scheme: no guards.",
		Finding: fmt.Sprintf("The wait is shorter than under PLR with %d of %d seeds. The loss is over 2%% greater with %d.",
			shorter, debtSeeds, lossier),
		plots: []report.Plot{plot},
	},
		criterion{"most seeds have a shorter wait", 2*shorter > debtSeeds},
		criterion{"most seeds have at most 2% more loss", 2*lossier < debtSeeds},
	)
}

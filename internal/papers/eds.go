package papers

import (
	"fmt"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
)

const (
	edsSeeds   = 9
	edsWindow  = 200 * time.Millisecond
	edsPlotted = 50 // windows

	edsSetUp = "The paper gives neither the load nor the sources' parameters; here the load is 1.05. " +
		"Figures are medians of 9 seeds of 100 s, and the plots show the first 10 s of one."
)

// edsFigures are the measurements of EDS under one trigger.
type edsFigures struct {
	delayRatio, lossRatio float64 // of the two outer classes
	wait, loss            float64
	delayOnly             float64 // the share of windows with a queue, but no loss
	plots                 []report.Plot
}

func measureEDS(r *runner, trigger string) edsFigures {
	runs := r.cached("eds "+trigger, func() []*result.Outcome {
		s := eachQueue(r.load("eds", "eds"), func(q *aqm.Config) { q.Trigger = trigger })
		s.Window = edsWindow
		return r.run(edsSeeds, s)
	})
	s := edsFigures{
		delayRatio: median(each(runs, func(o *result.Outcome) float64 { return o.Flow("c8").MeanWait() / o.Flow("c1").MeanWait() })),
		lossRatio:  median(each(runs, lossRatio("c1", "c8"))),
		wait:       median(each(runs, func(o *result.Outcome) float64 { return wholeRun(o).MeanWait() })),
		loss:       median(each(runs, func(o *result.Outcome) float64 { return wholeRun(o).Loss() })),
		delayOnly:  median(each(runs, delayOnly)),
		plots:      []report.Plot{{Title: "Wait", X: "time, s", Y: "mean wait, ms"}, {Title: "Loss", X: "time, s", Y: "packets lost, %"}},
	}

	o := runs[0]
	times := windowTimes(o)[:edsPlotted]
	for _, flow := range o.Flows {
		windows := flow.Windows[:edsPlotted]
		s.plots[0].Series = append(s.plots[0].Series, series(flow.Name, flow.Class, report.Line, times, each(windows, func(t result.Tally) float64 { return t.Wait / float64(t.Delivered) / 1e6 })))
		s.plots[1].Series = append(s.plots[1].Series, series(flow.Name, flow.Class, report.Line, times, each(windows, func(t result.Tally) float64 { return 100 * t.Loss() })))
	}
	return s
}

// delayOnly returns the share of windows in which packets wait 2 ms or more, and
// none is lost.
func delayOnly(o *result.Outcome) (share float64) {
	windows := len(o.Flows[0].Windows)
	for i := range windows {
		if t := sumWindows(o, o.Flows, i, i+1); t.MeanWait() >= 0.002 && t.Loss() == 0 {
			share += 1 / float64(windows)
		}
	}
	return share
}

func (s edsFigures) ratioCriterion() criterion {
	return criterion{"both ratios are within 10% of 8", worstError(8, s.delayRatio, s.lossRatio) < 0.1}
}

func (s edsFigures) String() string {
	return fmt.Sprintf("The outer classes differ %.2f times in wait and %.2f times in loss, for targets of 8. "+
		"In %.0f%% of the 200 ms windows packets wait 2 ms or more and none is lost.", s.delayRatio, s.lossRatio, 100*s.delayOnly)
}

func edsFigure5(r *runner) Result {
	tail := measureEDS(r, "tail")
	return judge(Result{
		ID: "5", Title: "Figure 5: EDS under tail drop", Scenario: "eds",
		Claim:   "Delay and loss are both differentiated, but there are stretches with delay and no loss, in which the quick classes pay nothing.",
		SetUp:   edsSetUp,
		Finding: tail.String(),
		plots:   tail.plots,
	},
		tail.ratioCriterion(),
		criterion{"over 5% of the windows have delay and no loss", tail.delayOnly > 0.05},
	)
}

func edsFigure6(r *runner) Result {
	tail, red := measureEDS(r, "tail"), measureEDS(r, "red")
	return judge(Result{
		ID: "6", Title: "Figure 6: EDS under RED", Scenario: "eds",
		Claim: "With RED there is loss whenever there is delay, the delay is lower, and both stay proportional.",
		SetUp: "As for figure 5.",
		Finding: red.String() + fmt.Sprintf(" The mean wait goes from %.1f ms to %.1f, and the loss from %.1f%% to %.1f%%.",
			1e3*tail.wait, 1e3*red.wait, 100*tail.loss, 100*red.loss),
		plots: red.plots,
	},
		red.ratioCriterion(),
		criterion{"windows with delay and no loss are under a fifth as common as under tail drop", red.delayOnly < tail.delayOnly/5},
		criterion{"the mean wait is lower", red.wait < tail.wait},
	)
}

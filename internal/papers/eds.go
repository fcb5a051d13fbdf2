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

// An edsStudy is EDS under one trigger.
type edsStudy struct {
	delayRatio, lossRatio float64 // of the two outer classes
	wait, loss            float64
	delayOnly             float64 // the share of windows with a queue, but no loss
	plots                 []report.Plot
}

func studyEDS(r *runner, trigger string) edsStudy {
	runs := r.once("eds "+trigger, func() []*result.Outcome {
		s := eachQueue(r.load("eds", "eds"), func(q *aqm.Config) { q.Trigger = trigger })
		s.Window = edsWindow
		return r.run(edsSeeds, s)
	})
	s := edsStudy{
		delayRatio: median(each(runs, func(o *result.Outcome) float64 { return o.Flow("c8").MeanWait() / o.Flow("c1").MeanWait() })),
		lossRatio:  median(each(runs, lossRatio("c1", "c8"))),
		wait:       median(each(runs, func(o *result.Outcome) float64 { return whole(o).MeanWait() })),
		loss:       median(each(runs, func(o *result.Outcome) float64 { return whole(o).Loss() })),
		delayOnly:  median(each(runs, delayOnly)),
		plots:      []report.Plot{{Title: "Wait", X: "time, s", Y: "ms"}, {Title: "Loss", X: "time, s", Y: "%"}},
	}

	o := runs[0]
	times := windowTimes(o)[:edsPlotted]
	for i, flow := range o.Flows {
		windows := flow.Windows[:edsPlotted]
		s.plots[0].Series = append(s.plots[0].Series, series(flow.Name, i, report.Line, times, each(windows, func(t result.Tally) float64 { return t.Wait / float64(t.Delivered) / 1e6 })))
		s.plots[1].Series = append(s.plots[1].Series, series(flow.Name, i, report.Line, times, each(windows, func(t result.Tally) float64 { return 100 * t.Loss() })))
	}
	return s
}

// delayOnly returns the share of windows in which packets wait 2 ms or more, and
// none is lost.
func delayOnly(o *result.Outcome) (share float64) {
	windows := len(o.Flows[0].Windows)
	for i := range windows {
		if t := total(o, o.Flows, i, i+1); t.MeanWait() >= 0.002 && t.Loss() == 0 {
			share += 1 / float64(windows)
		}
	}
	return share
}

func (s edsStudy) holdsRatios() bool { return worstError(8, s.delayRatio, s.lossRatio) < 0.1 }

func (s edsStudy) String() string {
	return fmt.Sprintf("The outer classes differ %.2f times in wait and %.2f times in loss, for targets of 8. "+
		"In %.0f%% of the 200 ms windows packets wait 2 ms or more, yet none is lost.", s.delayRatio, s.lossRatio, 100*s.delayOnly)
}

func edsFigure5(r *runner) Result {
	tail := studyEDS(r, "tail")
	return Result{
		ID: "5", Title: "Figure 5: EDS under tail drop", Scenario: "eds",
		Claim:   "Delay and loss are both differentiated, but there are stretches with delay and no loss, in which the quick classes pay nothing.",
		SetUp:   edsSetUp,
		Finding: tail.String(),
		Verdict: judge(tail.holdsRatios(), tail.delayOnly > 0.05),
		plots:   tail.plots,
	}
}

func edsFigure6(r *runner) Result {
	tail, red := studyEDS(r, "tail"), studyEDS(r, "red")
	return Result{
		ID: "6", Title: "Figure 6: EDS under RED", Scenario: "eds",
		Claim: "With RED there is loss whenever there is delay, the delay is lower, and both stay proportional.",
		SetUp: "As for figure 5.",
		Finding: red.String() + fmt.Sprintf(" The mean wait goes from %.1f ms to %.1f, and the loss from %.1f%% to %.1f%%.",
			1e3*tail.wait, 1e3*red.wait, 100*tail.loss, 100*red.loss),
		Verdict: judge(red.holdsRatios(), red.delayOnly < tail.delayOnly/5, red.wait < tail.wait),
		plots:   red.plots,
	}
}

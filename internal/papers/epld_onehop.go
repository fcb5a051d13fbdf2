package papers

import (
	"fmt"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// Each discipline keeps its colour through the EPLD plots.
var disciplineColours = map[string]int{"wred": caseColours[1], "epld": caseColours[2], "epld-path": caseColours[0]}

func disciplineSeries(discipline string, xs, ys []float64) report.Series {
	return series(discipline, disciplineColours[discipline], report.LineAndDots, xs, ys)
}

// windowRatios returns one flow's loss over another's, in each window.
func windowRatios(o *result.Outcome, flow, over string) (ratios []float64) {
	for i, window := range o.Flow(flow).Windows {
		ratios = append(ratios, window.Loss()/o.Flow(over).Windows[i].Loss())
	}
	return ratios
}

func epldFigure5(r *runner) Result {
	o := r.run(1, r.load("one-hop", "epld"))[0]
	times := windowTimes(o)
	upper, lower := windowRatios(o, "silver", "gold"), windowRatios(o, "bronze", "silver")
	windows := worstError(2, slices.Concat(upper, lower)...)

	sources := report.Plot{Title: "Loss of each source", X: "source", Y: "packets lost, %"}
	var losses [][]float64
	for class, flow := range o.Flows {
		loss := each(flow.Sources, func(t result.Tally) float64 { return 100 * t.Loss() })
		losses = append(losses, loss)
		first := float64(class*len(loss) + 1)
		sources.Series = append(sources.Series, series(flow.Name, flow.Class, report.Dots, steps(first, first+float64(len(loss)), 1), loss))
	}
	apart := slices.Max(losses[0]) < slices.Min(losses[1]) && slices.Max(losses[1]) < slices.Min(losses[2])

	return judge(Result{
		ID: "5", Title: "Figure 5: the ratio at one hop", Scenario: "one-hop",
		Claim: "Each class loses twice what the next better one does, in 2 s windows and source by source.",
		SetUp: "The paper's 3 x 10 Mbit/s does not fill a link of 40, so each class offers 15. Its sources differ in rate; ours do not.",
		Finding: fmt.Sprintf("Every window's ratios are within %.1f%% of 2. Gold's sources lose %.1f%% to %.1f%%, silver's %.1f%% to %.1f%%, and bronze's %.1f%% to %.1f%%.",
			100*windows, slices.Min(losses[0]), slices.Max(losses[0]), slices.Min(losses[1]), slices.Max(losses[1]), slices.Min(losses[2]), slices.Max(losses[2])),
		plots: []report.Plot{
			{Title: "Loss ratio in 2 s windows", X: "time, s", Y: "ratio", FloatY: true, Series: []report.Series{
				targetLine(2, times), series("silver / gold", o.Flow("silver").Class, report.Line, times, upper),
				series("bronze / silver", o.Flow("bronze").Class, report.Line, times, lower),
			}},
			sources,
		},
	},
		criterion{"each window's ratios are within 10% of 2", windows < 0.1},
		criterion{"every source loses more than any source of a better class", apart},
	)
}

func epldFigure6(r *runner) Result {
	bronze := []float64{0.5, 1, 2, 4, 8, 12, 18}
	runs := grid(r, []string{"epld", "epld-path"}, bronze, func(discipline string, rate float64) *scenario.Scenario {
		return setRates(r.load("one-hop", discipline), 21, 21, rate)
	})
	epld, path := each(runs[0], lossRatio("bronze", "silver")), each(runs[1], lossRatio("bronze", "silver"))
	straysUnderLoss := func(o *result.Outcome) bool {
		return o.Links[0].Loss() >= 0.01 && !(worstError(2, lossRatio("bronze", "silver")(o)) < 0.05)
	}

	return judge(Result{
		ID: "6", Title: "Figure 6: the mix of classes", Scenario: "one-hop",
		Claim: "The ratio does not depend on the mix. It strays when bronze is scarce only because little is lost then.",
		SetUp: "Gold and silver offer 21 Mbit/s each instead of 10, so that the link is overloaded at every point.",
		Finding: fmt.Sprintf("From 4 Mbit/s of bronze up, bronze/silver is within %.1f%% of 2. At 0.5 Mbit/s it is %.2f, and %.0f%% of all packets are lost. "+
			"Under epld-path it is within %.1f%% throughout.",
			100*worstError(2, epld[3:]...), epld[0], 100*runs[0][0].Links[0].Loss(), 100*worstError(2, path...)),
		plots: []report.Plot{{Title: "Bronze's loss over silver's", X: "bronze, Mbit/s", Y: "ratio", FloatY: true, Series: []report.Series{
			targetLine(2, bronze), disciplineSeries("epld", bronze, epld), disciplineSeries("epld-path", bronze, path),
		}}},
	},
		criterion{"EPLD's ratio is within 5% of 2 from 4 Mbit/s of bronze up", worstError(2, epld[3:]...) < 0.05},
		criterion{"with less bronze it strays by 5% only where under 1% of the packets are lost", !slices.ContainsFunc(runs[0][:3], straysUnderLoss)},
	)
}

func epldFigure7(r *runner) Result {
	mixed := func(discipline string, goldShare, step float64) *scenario.Scenario {
		s := setRates(r.load("one-hop", discipline), 25*goldShare, 20, 25*(1-goldShare))
		s.Duration = 32 * time.Second
		s.Classes[1].Loss, s.Classes[2].Loss = step, step*step
		return eachQueue(s, func(q *aqm.Config) {
			if discipline == "wred" {
				q.RED.Probability = 0.25 * (1/step + 1 + step) / 3 // gives silver the paper's 1/4
			}
		})
	}
	queue := func(o *result.Outcome) float64 { return o.Links[0].MeanQueue() }
	disciplines, shares, ratios := []string{"wred", "epld"}, steps(0, 1, 0.25), []float64{2, 4, 6, 8}
	byMix := grid(r, disciplines, shares, func(d string, share float64) *scenario.Scenario { return mixed(d, share, 2) })
	allGold := grid(r, disciplines, ratios, func(d string, step float64) *scenario.Scenario { return mixed(d, 1, step) })
	allBronze := grid(r, disciplines, ratios, func(d string, step float64) *scenario.Scenario { return mixed(d, 0, step) })

	mix := report.Plot{Title: "Mean queue", X: "gold's share of gold and bronze", Y: "mean queue, packets"}
	spread := report.Plot{Title: "Mean queue with all gold, over that with all bronze", X: "loss ratio between neighbouring classes", Y: "ratio"}
	var queueRatios [2][]float64
	for i, discipline := range disciplines {
		for j := range ratios {
			queueRatios[i] = append(queueRatios[i], queue(allGold[i][j])/queue(allBronze[i][j]))
		}
		mix.Series = append(mix.Series, disciplineSeries(discipline, shares, each(byMix[i], queue)))
		spread.Series = append(spread.Series, disciplineSeries(discipline, ratios, queueRatios[i]))
	}

	return judge(Result{
		ID: "7", Title: "Figure 7: queue length and the mix", Scenario: "one-hop",
		Claim: "At one load, WRED's queue changes by up to 100% with the mix of classes, and by up to 400% at a ratio of 8. EPLD's does not change.",
		SetUp: "As in the paper: silver offers 20 Mbit/s, and gold and bronze 25 together. Runs last 30 s.",
		Finding: fmt.Sprintf("WRED's queue changes by %.0f%% at a ratio of 2, and by %.0f%% at 8. EPLD's changes by at most %.1f%%.",
			100*(queueRatios[0][0]-1), 100*(last(queueRatios[0])-1), 100*worstError(1, queueRatios[1]...)),
		plots: []report.Plot{mix, spread},
	},
		criterion{"WRED's queue changes by over 80% at a ratio of 2", queueRatios[0][0] > 1.8},
		criterion{"it changes by over 350% at a ratio of 8", last(queueRatios[0]) > 4.5},
		criterion{"EPLD's queue changes by under 5%", worstError(1, queueRatios[1]...) < 0.05},
	)
}

func epldFigure8(r *runner) Result {
	shares := []float64{0.8, 0.85, 0.9, 0.95, 0.98, 1}
	runs := grid(r, []string{"wred", "epld"}, shares, func(discipline string, share float64) *scenario.Scenario {
		return eachQueue(setRates(r.load("one-hop", discipline), 15, 15, 12), func(q *aqm.Config) { q.RED.Min = share * q.RED.Max })
	})
	wred, epld := each(runs[0], lossRatio("silver", "gold")), each(runs[1], lossRatio("silver", "gold"))

	return judge(Result{
		ID: "8", Title: "Figure 8: RED's thresholds", Scenario: "one-hop",
		Claim: "WRED loses the ratio as its lower threshold nears its upper one. EPLD does not.",
		SetUp: "Bronze offers 12 Mbit/s instead of 10, since the paper's load only just fills the link.",
		Finding: fmt.Sprintf("WRED's silver/gold goes from %.2f to %.2f. EPLD's is within %.1f%% of 2.",
			wred[0], last(wred), 100*worstError(2, epld...)),
		plots: []report.Plot{{Title: "Silver's loss over gold's", X: "red.min / red.max", Y: "ratio", FloatY: true, Series: []report.Series{
			targetLine(2, shares), disciplineSeries("wred", shares, wred), disciplineSeries("epld", shares, epld),
		}}},
	},
		criterion{"WRED's ratio starts within 5% of 2 and ends below 1.5", worstError(2, wred[0]) < 0.05 && last(wred) < 1.5},
		criterion{"EPLD's ratio stays within 5% of 2", worstError(2, epld...) < 0.05},
	)
}

func epldFigure11(r *runner) Result {
	runs := grid(r, []string{"epld"}, []float64{41, 44, 48, 53, 60, 68, 78}, func(discipline string, total float64) *scenario.Scenario {
		return setRates(r.load("one-hop", discipline), total/3, total/3, total/3)
	})[0]
	loss := each(runs, func(o *result.Outcome) float64 { return 100 * o.Links[0].Loss() })
	counts := each(runs, func(o *result.Outcome) float64 { return o.Links[0].MaxCount })
	fitByte := func(counts []float64) bool { return slices.Max(counts) > 0 && slices.Max(counts) <= 128 }

	return judge(Result{
		ID: "11", Title: "Figure 11: the size of the counts", Scenario: "one-hop",
		Claim: "Over a wide range of loss no count passes 128, so a byte can hold any.",
		SetUp: "The load rises from 41 to 78 Mbit/s on a link of 40. Only the counts that packets carry are measured, not the queue's own variables.",
		Finding: fmt.Sprintf("The largest count is %.0f at %.0f%% loss, %.0f at %.0f%%, and %.0f at %.0f%%.",
			counts[1], loss[1], counts[4], loss[4], last(counts), last(loss)),
		plots: []report.Plot{{Title: "The largest count carried", X: "loss, %", Y: "count", Series: []report.Series{
			series("the paper's bound", report.Grey, report.Dashed, []float64{loss[0], last(loss)}, []float64{128, 128}),
			disciplineSeries("epld", loss, counts),
		}}},
	},
		criterion{"packets carry counts, none above 128, at loads up to 60 Mbit/s", fitByte(counts[:5])},
		criterion{"they carry none above 128 at higher loads", fitByte(counts[5:])},
	)
}

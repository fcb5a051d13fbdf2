package papers

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/report/table"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

var (
	epldDisciplines = []string{"wred", "epld", "epld-path"}
	hopCounts       = []float64{1, 3, 6, 9}
)

// throughFlows is the number of end-to-end flows in a chain's scenario. They are
// listed first, and then comes one flow of cross traffic for each hop.
const throughFlows = 3

// chains runs the nine-hop chain cut to each length. The result is by discipline, then by length.
func chains(r *runner, crossMbit aqm.Rate) [][]*result.Outcome {
	runs := r.cached(fmt.Sprint("chains", crossMbit), func() []*result.Outcome {
		return slices.Concat(grid(r, epldDisciplines, hopCounts, func(discipline string, hops float64) *scenario.Scenario {
			s := r.load("cross-9-hops", discipline)
			s.Duration = time.Duration(min(900/hops, 600)) * time.Second // which gives each length a similar number of drops
			s.Flows = s.Flows[:throughFlows+int(hops)]
			for i := range s.Flows {
				if i < throughFlows {
					s.Flows[i].To = s.Hosts[int(hops)]
				} else {
					s.Flows[i].Rate = crossMbit * aqm.Mbit
				}
			}
			return s
		})...)
	})
	return slices.Collect(slices.Chunk(runs, len(hopCounts)))
}

func epldFigure2(r *runner) Result {
	compounded := func(goldLoss, hops float64) float64 {
		return (1 - math.Pow(1-4*goldLoss, hops)) / (1 - math.Pow(1-goldLoss, hops))
	}
	hops := steps(1, 9, 1)
	plot := report.Plot{Title: "Bronze's loss over gold's, if every hop holds 4", X: "congested hops", Y: "ratio", FloatY: true, Series: []report.Series{targetLine(4, hops)}}
	for i, loss := range []float64{0.002, 0.02, 0.05} {
		ratios := each(hops, func(n float64) float64 { return compounded(loss, n) })
		plot.Series = append(plot.Series, series(fmt.Sprintf("gold loses %g%% a hop", 100*loss), caseColours[[]int{3, 2, 0}[i]], report.Line, hops, ratios))
	}

	wred := chains(r, 39)[0]
	simulated := each(wred, lossRatio("bronze", "gold"))
	plot.Series = append(plot.Series, series("wred, simulated", disciplineColours["wred"], report.Dots, hopCounts, simulated))
	hopLoss := 1 - math.Pow(1-wred[len(wred)-1].Flow("gold").Loss(), 1/last(hopCounts))
	computed := compounded(hopLoss, last(hopCounts))
	heavier := last(each(chains(r, 41)[0], lossRatio("bronze", "gold")))

	return judge(Result{
		ID: "2", Title: "Figure 2: the ratio at each hop, and end to end", Scenario: "cross-9-hops",
		Claim: "The ratio strays further with more congested hops, and with more loss at each.",
		SetUp: "The lines are the paper's equation 2, for any number of hops. The dots are a simulation, which the paper does not have.",
		Finding: fmt.Sprintf("Over nine hops that take %.1f%% of gold on average, the equation gives %.2f for a target of 4, and simulated WRED %.2f. "+
			"With 41 Mbit/s of cross traffic instead of 39, WRED gives %.2f.", 100*hopLoss, computed, last(simulated), heavier),
		plots: []report.Plot{plot},
	},
		criterion{"the ratio falls with the number of hops, by over 10% in all", falling(simulated) && last(simulated) < 0.9*simulated[0]},
		criterion{"it is lower under more load", heavier < last(simulated)},
		criterion{"the equation is within 5% of the simulation", worstError(computed, last(simulated)) < 0.05},
	)
}

func epldFigure9(r *runner) Result {
	result := Result{
		ID: "9", Title: "Figure 9: the ratio across many hops", Scenario: "cross-9-hops",
		Claim: "With cross traffic at every hop, EPLD holds silver/gold at 2 on paths of any length, where WRED drifts.",
		SetUp: "The paper's 35 and 37 Mbit/s of cross traffic do not overload the links, so ours is 39 and 41. Each class sends 1 Mbit/s through.",
	}
	var ends [][]float64 // by load, then by discipline
	var criteria []criterion
	for _, cross := range []aqm.Rate{39, 41} {
		plot := report.Plot{Title: fmt.Sprintf("Silver's loss over gold's, with %d Mbit/s across", cross), X: "hops", Y: "ratio", FloatY: true}
		plot.Series = []report.Series{targetLine(2, hopCounts)}
		var curves [][]float64
		for i, runs := range chains(r, cross) {
			ratios := each(runs, lossRatio("silver", "gold"))
			plot.Series = append(plot.Series, disciplineSeries(epldDisciplines[i], hopCounts, ratios))
			curves = append(curves, ratios)
		}
		result.plots, ends = append(result.plots, plot), append(ends, each(curves, last))
		criteria = append(criteria, criterion{
			fmt.Sprintf("with %d Mbit/s across, EPLD is within 3%% of 2 at every length while WRED is not", cross),
			worstError(2, curves[1]...) < 0.03 && worstError(2, curves[0]...) >= 0.03,
		})
	}

	light, heavy := ends[0], ends[1]
	result.Finding = fmt.Sprintf("Over nine hops WRED gives %.2f and %.2f, and EPLD %.2f and %.2f. "+
		"epld-path gives %.2f and %.2f.", light[0], heavy[0], light[1], heavy[1], light[2], heavy[2])
	return judge(result, criteria...)
}

func epldFigure10a(r *runner) Result {
	runs := grid(r, epldDisciplines[1:], []float64{4}, func(discipline string, gold float64) *scenario.Scenario {
		return setRates(r.load("cross-9-hops", discipline), gold, 0, 0)
	})
	hops := steps(1, 9, 1)
	plot := report.Plot{Title: "Cross silver's loss over through gold's, at each hop", X: "hop", Y: "ratio", FloatY: true, Series: []report.Series{targetLine(2, hops)}}
	var ratios [][]float64
	for i, discipline := range epldDisciplines[1:] {
		o := runs[i][0]
		gold := o.Flow("gold")
		ratios = append(ratios, each(hops, func(hop float64) float64 {
			return o.Flow(fmt.Sprintf("cross%g/silver", hop)).Loss() / (float64(gold.DropsAt[int(hop)]) / float64(gold.Sent))
		}))
		plot.Series = append(plot.Series, disciplineSeries(discipline, hops, ratios[i]))
	}

	return judge(Result{
		ID: "10a", Title: "Figure 10(a): counts among fresh cross traffic", Scenario: "cross-9-hops",
		Claim: "A gold flow of 4 Mbit/s keeps its ratio to fresh silver at each of nine hops, in spite of the errors in its counts.",
		SetUp: "Cross traffic is 39 Mbit/s instead of 35, and all its silver is compared. Each loss is a share of what the source sent.",
		Finding: fmt.Sprintf("Under EPLD the ratio goes from %.2f at the first hop to %.2f at the ninth. Under epld-path it is within %.1f%% of 2 at every hop.",
			ratios[0][0], last(ratios[0]), 100*worstError(2, ratios[1]...)),
		plots: []report.Plot{plot},
	},
		criterion{"EPLD's ratio is within 10% of 2 at every hop", worstError(2, ratios[0]...) < 0.1},
		criterion{"it changes by under 3% from the first hop to the ninth", worstError(ratios[0][0], last(ratios[0])) < 0.03},
	)
}

func epldFigure10b(r *runner) Result {
	lasts, shares := []int{1, 2, 4, aqm.AllPackets}, []float64{0.6, 0.7, 0.8, 0.85, 0.9, 0.95}
	runs := grid(r, lasts, shares, func(l int, share float64) *scenario.Scenario {
		s := setRates(r.load("mixed-counts", "epld"), 14, 14, 25*share, 25*(1-share))
		s.Duration = 102 * time.Second
		return eachQueue(s, func(q *aqm.Config) { q.EPLD.Last = l })
	})
	plot := report.Plot{Title: "Through bronze's loss over silver's", X: "share of bronze that crosses both links", Y: "ratio", FloatY: true, Series: []report.Series{targetLine(2, shares)}}
	var errs []float64
	for i, name := range []string{"last 1", "last 2", "last 4", "ideal"} {
		ratios := each(runs[i], lossRatio("bronze", "silver"))
		plot.Series, errs = append(plot.Series, series(name, caseColours[i], report.LineAndDots, shares, ratios)), append(errs, worstError(2, ratios...))
	}
	fromIdeal := each(errs[:3], func(err float64) float64 { return math.Abs(err - errs[3]) })

	return judge(Result{
		ID: "10b", Title: "Figure 10(b): choosing among the last few packets", Scenario: "mixed-counts",
		Claim: "The more of the last packets a drop can fall on, the closer the result is to the ideal scheme's. With the last 4 it is very close.",
		SetUp: "Gold and silver offer 14 Mbit/s each instead of 11, so that the first link is overloaded at every point.",
		Finding: fmt.Sprintf("The worst error in bronze/silver is %.1f%% with the last 1, %.1f%% with 2, %.1f%% with 4, and %.1f%% under the ideal scheme.",
			100*errs[0], 100*errs[1], 100*errs[2], 100*errs[3]),
		plots: []report.Plot{plot},
	},
		criterion{"the error nears the ideal scheme's as the choice grows", falling(fromIdeal)},
		criterion{"with the last 4 it is within 2 points of it", last(fromIdeal) < 0.02},
	)
}

func epldSetUps(r *runner) Result {
	names := []string{"one-hop", "one-hop-heavy", "one-hop-scarce", "three-bottlenecks", "cross-3-hops", "cross-5-hops", "cross-9-hops"}
	xs := steps(0, float64(len(names)-1), 1)
	runs := grid(r, epldDisciplines, xs, func(discipline string, i float64) *scenario.Scenario { return r.load(names[int(i)], discipline) })

	t := table.Table{Header: slices.Concat([]string{"Set-up", "Scenario", "Loss at the first hop"}, epldDisciplines), Labels: 2}
	plot := report.Plot{Title: "Bronze's loss over gold's, end to end", X: "set-up", Y: "ratio", FloatY: true}
	plot.Series = []report.Series{targetLine(4, []float64{-0.5, last(xs) + 0.5})}
	for i, name := range names {
		plot.Categories = append(plot.Categories, string(rune('A'+i)))
		t.Rows = append(t.Rows, []string{plot.Categories[i], name, fmt.Sprintf("%.0f%%", 100*runs[2][i].Links[0].Loss())})
	}
	for d, discipline := range epldDisciplines {
		ratios := each(runs[d], lossRatio("bronze", "gold"))
		beside := each(xs, func(x float64) float64 { return x + 0.12*float64(d-1) })
		plot.Series = append(plot.Series, series(discipline, disciplineColours[discipline], report.Dots, beside, ratios))
		for i, ratio := range ratios {
			t.Rows[i] = append(t.Rows[i], fmt.Sprintf("%.2f", ratio))
		}
	}
	worst := max(
		worstError(4, each(runs[2], lossRatio("bronze", "gold"))...),
		worstError(2, slices.Concat(each(runs[2], lossRatio("silver", "gold")), each(runs[2], lossRatio("bronze", "silver")))...),
	)

	return judge(Result{
		ID: "setups", Title: "Beyond the paper: epld-path in seven set-ups",
		Claim:   "This one is prorata's own: epld-path holds every ratio within 2% in these set-ups, which differ in load, mix and cross traffic.",
		SetUp:   "The scenarios are in configs/scenarios. The table gives bronze's loss over gold's, for which the target is 4.",
		Finding: fmt.Sprintf("The worst error of any pair of classes is %.1f%%.", 100*worst),
		Tables:  []table.Table{t},
		plots:   []report.Plot{plot},
	},
		criterion{"every ratio is within 2% of its target", worst < 0.02},
	)
}

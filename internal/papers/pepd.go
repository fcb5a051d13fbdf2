package papers

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prorata-router/prorata/internal/papers/pepd"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

const modelOnly = "The model, with a buffer of 120 and messages of 6 packets, as in the paper."

var (
	highShares = []float64{0.2, 0.5, 0.8}
	fineLoads  = steps(0.8, 2.2, 0.05)
)

func solve(share, load, low, high float64) pepd.Solution {
	return pepd.Solve(pepd.Traffic{MeanLength: 6, HighShare: share, Load: load}, pepd.Buffer{Size: 120, Low: int(low), High: int(high)})
}

func pepdFigure3(r *runner) Result {
	loads := steps(0.8, 2.2, 0.2)
	runs := grid(r, []string{"pepd"}, loads, func(discipline string, load float64) *scenario.Scenario {
		s := setRates(r.load("pepd", discipline), 80*load)
		s.Duration = time.Duration(500 / load * float64(time.Second))
		return s
	})[0]

	plot := report.Plot{Title: "Goodput (lines: the model; dots: the simulator)", X: "load", Y: "share of packets in whole messages"}
	packets := each(runs, func(o *result.Outcome) float64 { return float64(o.Flows[0].Sent + o.Flows[1].Sent) })
	var worst float64
	for i, part := range []struct {
		name      string
		model     func(pepd.Solution) float64
		simulated func(*result.Outcome) float64
	}{
		{"high priority", func(s pepd.Solution) float64 { return s.GoodputHigh }, func(o *result.Outcome) float64 { return o.Flows[0].Goodput() }},
		{"low priority", func(s pepd.Solution) float64 { return s.GoodputLow }, func(o *result.Outcome) float64 { return o.Flows[1].Goodput() }},
		{"both", func(s pepd.Solution) float64 { return s.Goodput }, func(o *result.Outcome) float64 { return (o.Flows[0].Goodput() + o.Flows[1].Goodput()) / 2 }},
	} {
		model := func(load float64) float64 { return part.model(solve(0.5, load, 60, 80)) }
		simulated := each(runs, part.simulated)
		colour := []int{runs[0].Flows[0].Class, runs[0].Flows[1].Class, report.Grey}[i]
		plot.Series = append(plot.Series,
			series(part.name, colour, report.Line, fineLoads, each(fineLoads, model)),
			unlisted(series(part.name+", simulated", colour, report.Dots, loads, simulated)))
		for j, load := range loads {
			worst = max(worst, math.Abs(simulated[j]-model(load)))
		}
	}

	return judge(Result{
		ID: "3", Title: "Figure 3: the model against simulation", Scenario: "pepd",
		Claim: "The Markov chain and a simulation agree.",
		SetUp: fmt.Sprintf("Each point has at least %.1f million packets. ", slices.Min(packets)/1e6) +
			"The chain's equations contradict each other as printed, and are corrected. " +
			"The paper scales goodput to a maximum that it does not define; ours is not scaled.",
		Finding: fmt.Sprintf("They differ by at most %.4f.", worst),
		plots:   []report.Plot{plot},
	},
		criterion{"no goodput differs by 0.005 or more", worst < 0.005},
	)
}

func pepdFigure4(*runner) Result {
	plot := report.Plot{Title: "Goodput (solid: high priority; dashed: low)", X: "load", Y: "share of packets in whole messages"}
	var high, low, both []float64
	for i, share := range highShares {
		plot.Series = append(plot.Series,
			series(fmt.Sprint("high share ", share), caseColours[i], report.Line, fineLoads, each(fineLoads, func(load float64) float64 { return solve(share, load, 60, 80).GoodputHigh })),
			unlisted(series(fmt.Sprint("low priority, high share ", share), caseColours[i], report.Dashed, fineLoads,
				each(fineLoads, func(load float64) float64 { return solve(share, load, 60, 80).GoodputLow }))))
		s := solve(share, 1.6, 60, 80)
		high, low, both = append(high, s.GoodputHigh), append(low, s.GoodputLow), append(both, s.Goodput)
	}

	return judge(Result{
		ID: "4", Title: "Figure 4: the share of high priority",
		Claim: "With a larger share of high-priority messages both priorities get less, the low one much less, and the total stays the same.",
		SetUp: modelOnly,
		Finding: fmt.Sprintf("At a load of 1.6, as that share goes from 0.2 to 0.8, high goes from %.3f to %.3f and low from %.3f to %.3f. The total goes from %.3f to %.3f.",
			high[0], last(high), low[0], last(low), both[0], last(both)),
		plots: []report.Plot{plot},
	},
		criterion{"both priorities get less", falling(high) && falling(low)},
		criterion{"the low priority loses over 1.5 times as much goodput as the high one", low[0]-last(low) > 1.5*math.Abs(high[0]-last(high))},
		criterion{"the total changes by under 0.1%", worstError(both[0], both...) < 0.001},
	)
}

// byShare plots the high priority's goodput for each share, and returns the curves.
func byShare(x string, xs []float64, at func(share, x float64) pepd.Solution) (report.Plot, [][]float64) {
	plot := report.Plot{Title: "High-priority goodput at a load of 1.6", X: x, Y: "share of packets in whole messages", FloatY: true}
	var curves [][]float64
	for i, share := range highShares {
		curves = append(curves, each(xs, func(x float64) float64 { return at(share, x).GoodputHigh }))
		plot.Series = append(plot.Series, series(fmt.Sprint("high share ", share), caseColours[i], report.Line, xs, curves[i]))
	}
	return plot, curves
}

func pepdFigure5(*runner) Result {
	plot, curves := byShare("high threshold, packets", steps(60, 120, 1), func(share, high float64) pepd.Solution { return solve(share, 1.6, 60, high) })
	falls := each(curves, func(curve []float64) float64 { return slices.Max(curve) - last(curve) })
	rises := each(curves, func(curve []float64) float64 { return slices.Max(curve) - curve[0] })
	peaks := func(i int) criterion {
		return criterion{fmt.Sprintf("it rises and then falls by over 0.01 at a high share of %g", highShares[i]), rises[i] > 0.01 && falls[i] > 0.01}
	}

	return judge(Result{
		ID: "5", Title: "Figure 5: the high threshold",
		Claim: "As the high threshold rises, high-priority goodput first rises and then falls.",
		SetUp: modelOnly,
		Finding: fmt.Sprintf("With high shares of 0.2, 0.5 and 0.8, its peak is %.4f, %.4f and %.4f above its start, and %.4f, %.4f and %.4f above its end.",
			rises[0], rises[1], rises[2], falls[0], falls[1], falls[2]),
		plots: []report.Plot{plot},
	}, peaks(0), peaks(1), peaks(2))
}

func pepdFigure6(*runner) Result {
	shares := steps(0.1, 1, 0.05)
	plot := report.Plot{Title: "High-priority goodput (solid: threshold 80; dashed: 100)", X: "share of high-priority messages", Y: "share of packets in whole messages"}
	var falls []bool
	for i, load := range []float64{1.2, 1.6, 2, 2.2} {
		curve := func(high float64) []float64 {
			return each(shares, func(share float64) float64 { return solve(share, load, 60, high).GoodputHigh })
		}
		plot.Series = append(plot.Series, series(fmt.Sprint("load ", load), caseColours[i], report.Line, shares, curve(80)),
			unlisted(series(fmt.Sprint("threshold 100, load ", load), caseColours[i], report.Dashed, shares, curve(100))))
		falls = append(falls, falling(curve(80)), falling(curve(100)))
	}

	return judge(Result{
		ID: "6", Title: "Figure 6: the amount of high-priority traffic",
		Claim: "At any load, more high-priority traffic lowers high-priority goodput.",
		SetUp: modelOnly,
		Finding: fmt.Sprintf("At a load of 1.6 and a threshold of 80, it goes from %.3f with a high share of 0.1 to %.3f with one of 1.",
			solve(0.1, 1.6, 60, 80).GoodputHigh, solve(1, 1.6, 60, 80).GoodputHigh),
		plots: []report.Plot{plot},
	},
		criterion{"it falls at each of the four loads, with either threshold", !slices.Contains(falls, false)},
	)
}

func pepdFigure7(*runner) Result {
	plot, curves := byShare("low threshold, packets", steps(20, 80, 1), func(share, low float64) pepd.Solution { return solve(share, 1.6, low, 80) })
	half := curves[1]
	apart, together := solve(0.5, 1.6, 60, 80), solve(0.5, 1.6, 80, 80)

	return judge(Result{
		ID: "7", Title: "Figure 7: the low threshold",
		Claim: "High-priority goodput hardly depends on the low threshold until that nears the high one. Then it falls fast, and the buffer is under-used.",
		SetUp: modelOnly,
		Finding: fmt.Sprintf("With a high share of 0.5 it is %.3f at a threshold of 20, %.3f at 60, and %.3f at 80. The mean queue is %.0f packets at 80, and %.0f at 60.",
			half[0], apart.GoodputHigh, together.GoodputHigh, together.MeanQueue, apart.MeanQueue),
		plots: []report.Plot{plot},
	},
		criterion{"the goodput changes by under 0.05 from 20 to 60", math.Abs(half[0]-apart.GoodputHigh) < 0.05},
		criterion{"it falls by over 0.2 from 60 to 80", apart.GoodputHigh-together.GoodputHigh > 0.2},
		criterion{"the queue is shorter at 80 than at 60", together.MeanQueue < apart.MeanQueue},
	)
}

package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/report/table"
	"github.com/prorata-router/prorata/internal/result"
)

// maxSeries is how many flows a plot can show apart.
const maxSeries = 8

// Document returns the results as a report.
func (r *Results) Document(title string) Document {
	first := r.Points[0]
	scenario := first.runs[0].Scenario
	how := "Simulated"
	if first.Live {
		how = "Run on real routers"
	}
	about := fmt.Sprintf("%s for %v, of which the first %v is not counted. Seed %d.", how, scenario.Duration, scenario.WarmUp, first.Seed)
	if first.Seeds > 1 {
		about += fmt.Sprintf(" Figures are means over %d seeds from it on, with 95%% confidence intervals.", first.Seeds)
	}
	if first.Simulated != nil {
		about += " The simulator ran the same scenario and seed: its figures are in brackets, and its lines are pale."
	}
	intro := Section{Paragraphs: []Paragraph{{Text: about}}}
	for _, warning := range r.Warnings() {
		intro.Paragraphs = append(intro.Paragraphs, Paragraph{Lead: "Warning.", Text: warning})
	}

	plots := r.plots()
	if first.Simulated != nil {
		underlay(plots.Plots, r.simulated().plots().Plots)
	}
	if !slices.ContainsFunc(r.Points, (*Summary).ratioMatters) {
		plots.Plots = slices.Delete(plots.Plots, 1, 2)
	}
	if len(first.Flows) > maxSeries {
		plots.Paragraphs = []Paragraph{{Text: fmt.Sprintf("The plots show the first %d flows.", maxSeries)}}
	}
	if r.compared() {
		intro.Tables = r.comparisonTables()
	}
	return Document{Title: title, Sections: []Section{
		intro,
		plots,
		{Heading: "Flows", Tables: []table.Table{r.flowTable()}, Paragraphs: []Paragraph{
			{Text: "A ratio compares a flow's share of packets lost or marked with that of the best class between the same hosts."},
		}},
		{Heading: "Links", Tables: []table.Table{r.linkTable(allLinks)}},
	}}
}

func (r *Results) plots() Section {
	if len(r.Settings) > 0 {
		return Section{Heading: "Over " + strings.Join(r.Settings, ","), Plots: r.overSweep()}
	}
	return Section{Heading: "Over time", Plots: r.Points[0].overTime()}
}

// simulated returns the results that live ones are compared with.
func (r *Results) simulated() *Results {
	twin := &Results{Settings: r.Settings}
	for _, point := range r.Points {
		simulated := *point.Simulated
		simulated.Value = point.Value
		twin.Points = append(twin.Points, &simulated)
	}
	return twin
}

// underlay draws the flows of other plots, pale, behind those of the first.
func underlay(plots, others []Plot) {
	for i, other := range others {
		var behind []Series
		for _, series := range other.Series {
			if series.Colour != Grey {
				behind = append(behind, Series{Colour: series.Colour, Style: Pale, Points: series.Points})
			}
		}
		plots[i].Series = append(behind, plots[i].Series...)
		plots[i].Series = append(plots[i].Series, Series{Name: "simulated", Colour: Grey, Style: Pale})
	}
}

func flowPlots(x string) []Plot {
	return []Plot{
		{Title: "Loss", X: x, Y: "%"},
		{Title: "Loss ratio (dashed: the target)", X: x, Y: "times the best class's loss"},
		{Title: "Delay", X: x, Y: "ms"},
		{Title: "Throughput", X: x, Y: "Mbit/s"},
	}
}

// addFlow adds a flow's four series to the plots that flowPlots made.
func addFlow(plots []Plot, index int, name string, style Style, figures [][4]Point, targets []Point) {
	for i := range plots {
		series := Series{Name: name, Colour: index, Style: style}
		for _, at := range figures {
			series.Points = append(series.Points, at[i])
		}
		plots[i].Series = append(plots[i].Series, series)
	}
	plots[1].Series = append(plots[1].Series, Series{Colour: Grey, Style: Dashed, Points: targets})
}

// overTime plots each window, summed over the seeds.
func (s *Summary) overTime() []Plot {
	plots, scenario := flowPlots("time, s"), s.runs[0].Scenario
	sum := func(window int, flows ...int) (t result.Tally) {
		for _, run := range s.runs {
			for _, flow := range flows {
				t.Add(run.Flows[flow].Windows[window])
			}
		}
		return t
	}

	for i, flow := range s.Flows[:min(len(s.Flows), maxSeries)] {
		var figures [][4]Point
		for window := range s.runs[0].Flows[i].Windows {
			start := scenario.WarmUp + scenario.Window*time.Duration(window)
			seconds := min(scenario.Window, scenario.Duration-start).Seconds()
			if t, x := sum(window, i), start.Seconds()+seconds/2; t.Sent > 0 {
				figures = append(figures, [4]Point{
					{X: x, Y: 100 * t.Loss()},
					{X: x, Y: signalsOf(t).over(signalsOf(sum(window, flow.references...)))},
					{X: x, Y: t.Delay / float64(t.Delivered) / 1e6},
					{X: x, Y: 8 * float64(t.Bytes) / seconds / float64(s.Seeds) / 1e6},
				})
			}
		}
		addFlow(plots, i, flow.Name, Line, figures, []Point{
			{X: scenario.WarmUp.Seconds(), Y: flow.TargetRatio}, {X: scenario.Duration.Seconds(), Y: flow.TargetRatio},
		})
	}
	return plots
}

func (r *Results) overSweep() []Plot {
	xs, unit, categories := r.sweepAxis()
	plots := flowPlots(strings.Join(r.Settings, ",") + unit)
	for i := range plots {
		plots[i].Categories = categories
	}
	point := func(x, scale float64, y, ci *float64) Point {
		p := Point{X: x, Y: math.NaN()}
		if y != nil {
			p.Y = scale * *y
		}
		if ci != nil {
			p.Error = scale * *ci
		}
		return p
	}

	for i, flow := range r.Points[0].Flows[:min(len(r.Points[0].Flows), maxSeries)] {
		var figures [][4]Point
		var targets []Point
		for j, summary := range r.Points {
			if i >= len(summary.Flows) {
				continue
			}
			f, x := summary.Flows[i], xs[j]
			figures = append(figures, [4]Point{
				point(x, 100, &f.Loss, f.LossCI), point(x, 1, f.Ratio, f.RatioCI),
				point(x, 1e3, &f.MeanDelay, f.MeanDelayCI), point(x, 1e-6, &f.Throughput, nil),
			})
			targets = append(targets, Point{X: x, Y: f.TargetRatio})
		}
		slices.SortStableFunc(figures, func(a, b [4]Point) int { return cmp.Compare(a[0].X, b[0].X) })
		slices.SortStableFunc(targets, func(a, b Point) int { return cmp.Compare(a.X, b.X) })
		addFlow(plots, i, flow.Name, LineAndDots, figures, targets)
	}
	return plots
}

// sweepAxis places the swept values: by size if they are all numbers, times or
// rates, and otherwise side by side.
func (r *Results) sweepAxis() (xs []float64, unit string, categories []string) {
	for _, kind := range []struct {
		unit  string
		parse func(string) (float64, error)
	}{
		{"", func(s string) (float64, error) { return strconv.ParseFloat(s, 64) }},
		{", ms", func(s string) (float64, error) { d, err := time.ParseDuration(s); return 1e3 * d.Seconds(), err }},
		{", Mbit/s", func(s string) (float64, error) { r, err := aqm.ParseRate(s); return float64(r) / 1e6, err }},
	} {
		xs = nil
		for _, point := range r.Points {
			if x, err := kind.parse(point.Value); err == nil {
				xs = append(xs, x)
			}
		}
		if len(xs) == len(r.Points) {
			return xs, kind.unit, nil
		}
	}

	xs = nil
	for i, point := range r.Points {
		xs, categories = append(xs, float64(i)), append(categories, point.Value)
	}
	return xs, "", categories
}

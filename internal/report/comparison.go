package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/prorata-router/prorata/internal/report/table"
)

const aboutComparison = "Each figure of the lab is followed by the simulator's, and by how far that is from it."

// A pair is one class, flow or link, as the lab and the simulator measured it.
type pair[T any] struct{ lab, simulated T }

func pairs[T any](items func(*Summary) []T) func(*Summary) []pair[T] {
	return func(s *Summary) (both []pair[T]) {
		for i, item := range items(s) {
			both = append(both, pair[T]{item, items(s.Simulated)[i]})
		}
		return both
	}
}

// sideBySide returns three columns for a figure: the lab's, the simulator's, and their
// difference. They are left out if the figure is NaN for every item.
func sideBySide[T any](title, format string, difference func(lab, simulated float64) string, figure func(T) float64) []column[pair[T]] {
	text := func(item T) string {
		if math.IsNaN(figure(item)) {
			return unknown
		}
		return fmt.Sprintf(format, figure(item))
	}
	known := func(p pair[T]) bool { return !math.IsNaN(figure(p.lab)) || !math.IsNaN(figure(p.simulated)) }
	return []column[pair[T]]{
		{title, func(p pair[T]) string { return text(p.lab) }, known},
		{table.AsideTitle, func(p pair[T]) string { return "(" + text(p.simulated) + ")" }, known},
		{"diff", func(p pair[T]) string {
			if math.IsNaN(figure(p.lab) + figure(p.simulated)) {
				return unknown
			}
			return difference(figure(p.lab), figure(p.simulated))
		}, known},
	}
}

// relative returns the difference as a share of the lab's figure.
func relative(lab, simulated float64) string {
	if lab == 0 {
		return unknown
	}
	return fmt.Sprintf("%+.1f%%", 100*(simulated/lab-1))
}

// absolute returns the difference in the figure's own unit.
func absolute(lab, simulated float64) string { return fmt.Sprintf("%+.2f", simulated-lab) }

func trafficSideBySide[T any](traffic func(T) Traffic) []column[pair[T]] {
	return slices.Concat(
		sideBySide("Mbit/s", "%.2f", relative, func(item T) float64 { return traffic(item).Throughput / 1e6 }),
		sideBySide("delay, ms", "%.2f", absolute, func(item T) float64 { return ifAny(traffic(item).arrived, 1e3*traffic(item).MeanDelay) }),
		sideBySide("loss, %", "%.2f", absolute, func(item T) float64 { return 100 * traffic(item).Loss }),
	)
}

// comparisonTables sets the simulator beside the lab. The classes are left out if each is one flow.
func (r *Results) comparisonTables() (tables []table.Table) {
	if first := r.Points[0]; len(first.Classes) < len(first.Flows) {
		tables = append(tables, layout[pair[Class]]{
			names:   []column[pair[Class]]{{"class", func(p pair[Class]) string { return p.lab.Name }, nil}},
			figures: trafficSideBySide(func(c Class) Traffic { return c.Traffic }),
		}.tabulate(r, pairs(func(s *Summary) []Class { return s.Classes })))
	}

	ratioMatters := slices.ContainsFunc(r.Points, (*Summary).ratioMatters)
	ratio := func(f Flow) float64 {
		if f.Ratio == nil || f.TargetRatio == 1 || !ratioMatters {
			return math.NaN()
		}
		return *f.Ratio
	}
	completion := func(f Flow) float64 {
		c := cmp.Or(f.Completion, new(Completion))
		return ifAny(uint64(c.Finished), c.Mean)
	}
	flows := layout[pair[Flow]]{
		names: []column[pair[Flow]]{{"flow", func(p pair[Flow]) string { return p.lab.Name }, nil}},
		figures: slices.Concat(
			trafficSideBySide(func(f Flow) Traffic { return f.Traffic }),
			sideBySide("ratio", "%.2f", relative, ratio),
			sideBySide("done in, s", "%.3f", relative, completion),
		),
	}
	links := layout[pair[Link]]{
		names: []column[pair[Link]]{{"link", func(p pair[Link]) string { return p.lab.name() }, nil}},
		figures: slices.Concat(
			sideBySide("used, %", "%.2f", absolute, func(l Link) float64 { return 100 * l.Utilisation }),
			sideBySide("wait, ms", "%.2f", absolute, func(l Link) float64 { return 1e3 * l.MeanWait }),
			sideBySide("loss, %", "%.2f", absolute, func(l Link) float64 { return 100 * l.Loss }),
		),
	}
	return append(tables, flows.tabulate(r, pairs(func(s *Summary) []Flow { return s.Flows })), links.tabulate(r, pairs(allLinks)))
}

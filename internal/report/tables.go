package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/internal/report/table"
)

// WriteText writes the tables and the warnings. A large scenario has a summary before them.
func (r *Results) WriteText(w io.Writer) error {
	var parts []string
	add := func(tables ...table.Table) {
		for _, t := range tables {
			if len(t.Rows) > 0 {
				parts = append(parts, t.String())
			}
		}
	}
	if r.large() {
		parts = append(parts, "Summary\n"+strings.Join(r.overview(), "\n")+"\n")
		add(r.classTable(), r.linkTable(worstLinks))
		parts = append(parts, "Every flow and link\n")
	}
	add(r.flowTable(), r.linkTable(allLinks))
	if r.compared() {
		parts = append(parts, aboutComparison+"\n")
		add(r.comparisonTables()...)
	}
	for _, warning := range r.Warnings() {
		parts = append(parts, warning+"\n")
	}
	_, err := io.WriteString(w, strings.Join(parts, "\n"))
	return err
}

// large reports whether the flows are too many to take in at a glance.
func (r *Results) large() bool { return len(r.Points[0].Flows) > 20 }

// overview returns a line for each point.
func (r *Results) overview() (lines []string) {
	for _, s := range r.Points {
		var congested, infeasible, cutOff int
		for _, l := range s.Links {
			if l.signals > 0 {
				congested++
			}
		}
		for _, f := range s.Flows {
			if f.Infeasible {
				infeasible++
			}
			if f.CutOff > 0 {
				cutOff++
			}
		}
		line := fmt.Sprintf("Flows: %d, with %d at an infeasible ratio and %d cut off. Shaped links: %d, with %d congested.",
			len(s.Flows), infeasible, cutOff, len(s.Links), congested)
		if len(r.Settings) > 0 {
			line = fmt.Sprintf("With %s. %s", r.describe(s), line)
		}
		lines = append(lines, line)
	}
	return lines
}

// delayColumns returns the mean and the percentiles of the delay.
func delayColumns[T any](traffic func(T) Traffic) []column[T] {
	percentile := func(title string, seconds func(Traffic) float64) column[T] {
		return column[T]{title: title, cell: func(item T) string {
			if traffic(item).delays.Count() == 0 {
				return unknown
			}
			return milliseconds(seconds(traffic(item)))
		}}
	}
	mean := func(item T) string {
		if t := traffic(item); t.arrived > 0 {
			return measured("%.2f", 1e3, t.MeanDelay, t.MeanDelayCI)
		}
		return unknown
	}
	return []column[T]{
		{"delay, ms", mean, nil},
		percentile("p50", func(t Traffic) float64 { return t.DelayP50 }),
		percentile("p95", func(t Traffic) float64 { return t.DelayP95 }),
		percentile("p99", func(t Traffic) float64 { return t.DelayP99 }),
	}
}

func (r *Results) classTable() table.Table {
	return layout[Class]{
		names: []column[Class]{{"class", func(c Class) string { return c.Name }, nil}},
		figures: slices.Concat([]column[Class]{
			{"flows", func(c Class) string { return fmt.Sprint(c.Flows) }, nil},
			{"sent", func(c Class) string { return fmt.Sprint(c.Sent) }, nil},
			{"loss", func(c Class) string { return measured("%.2f%%", 100, c.Loss, c.LossCI) }, nil},
		}, delayColumns(func(c Class) Traffic { return c.Traffic }), []column[Class]{
			{"Mbit/s", func(c Class) string { return megabits(c.Throughput, c.ThroughputCI) }, nil},
		}),
	}.tabulate(r, func(s *Summary) []Class { return s.Classes })
}

func (r *Results) flowTable() table.Table {
	ratioMatters := slices.ContainsFunc(r.Points, (*Summary).ratioMatters)
	hasTarget := func(f Flow) bool { return f.TargetRatio != 1 && ratioMatters }

	return layout[Flow]{
		names: []column[Flow]{
			{"flow", func(f Flow) string { return f.Name }, nil},
			{"class", func(f Flow) string { return f.Class }, nil},
		},
		figures: slices.Concat([]column[Flow]{
			{"sent", func(f Flow) string { return fmt.Sprint(f.Sent) }, nil},
			{"loss", func(f Flow) string { return measured("%.2f%%", 100, f.Loss, f.LossCI) }, nil},
			{"marked", func(f Flow) string { return percent(float64(f.Marked) / float64(max(f.Sent, 1))) }, func(f Flow) bool { return f.Marked > 0 }},
			{"ratio", func(f Flow) string { return ratioText(f.Ratio, f.RatioCI) }, hasTarget},
			{"target", func(f Flow) string { return fmt.Sprintf("%.2f", f.TargetRatio) }, hasTarget},
			{"whole messages", func(f Flow) string { return percent(f.Goodput) }, func(f Flow) bool { return f.Sent > 0 && f.Goodput+f.Loss < 1-1e-9 }},
		}, delayColumns(func(f Flow) Traffic { return f.Traffic }), []column[Flow]{
			{"Mbit/s", func(f Flow) string { return megabits(f.Throughput, f.ThroughputCI) }, nil},
			{"goodput", func(f Flow) string { return megabits(f.GoodputRate, nil) }, func(f Flow) bool { return f.GoodputRate != f.Throughput }},
			{"done in, s", completionText, func(f Flow) bool { return f.Completion != nil }},
		}),
		remarks: []column[Flow]{
			{"note", noteText, func(f Flow) bool { return noteText(f) != "" }},
			{"path", routeText, nil},
		},
	}.tabulate(r, func(s *Summary) []Flow { return s.Flows })
}

func completionText(f Flow) string {
	switch c := f.Completion; {
	case c == nil:
		return ""
	case c.Finished == 0:
		return "unfinished"
	case c.Finished < c.Connections:
		return fmt.Sprintf("%.3f (%d of %d)", c.Mean, c.Finished, c.Connections)
	default:
		return fmt.Sprintf("%.3f", c.Mean)
	}
}

func noteText(f Flow) string {
	if f.CutOff > 0 && f.RatioNote != Infeasible {
		return fmt.Sprintf("cut off for %.4g s", f.CutOff)
	}
	return string(f.RatioNote)
}

// routeText returns a flow's path, with its first few changes.
func routeText(f Flow) string {
	const most = 2
	switch n := len(f.LaterPaths); {
	case n == 0:
		return pathText(f.Path)
	case n <= most:
		return pathText(f.Path) + "; " + laterPathsText(f.LaterPaths)
	default:
		return fmt.Sprintf("%s; %s; %d more changes", pathText(f.Path), laterPathsText(f.LaterPaths[:most-1]), n-most+1)
	}
}

func allLinks(s *Summary) []Link { return s.Links }

// worstLinks returns the few links that drop or mark the most, or else are the busiest.
func worstLinks(s *Summary) []Link {
	links := slices.SortedStableFunc(slices.Values(s.Links), func(a, b Link) int {
		return cmp.Or(cmp.Compare(b.signals, a.signals), cmp.Compare(b.Utilisation, a.Utilisation))
	})
	return links[:min(len(links), 5)]
}

func (r *Results) linkTable(links func(*Summary) []Link) table.Table {
	hasTarget := func(l Link) bool {
		return !l.properties.Ranks && slices.ContainsFunc(l.Classes, func(c LinkClass) bool { return c.TargetRatio != 1 })
	}
	ratio := func(l Link) string {
		if !hasTarget(l) || l.Classes[0].Ratio == nil {
			return unknown
		}
		return proportion(l.Classes, func(c LinkClass) string { return ratioText(c.Ratio, nil) })
	}
	target := func(l Link) string {
		if !hasTarget(l) {
			return unknown
		}
		return proportion(l.Classes, func(c LinkClass) string { return fmt.Sprintf("%.4g", c.TargetRatio) })
	}
	note := func(l Link) string {
		switch {
		case l.Infeasible:
			return string(Infeasible)
		case l.Guarantee:
			return string(Guarantee)
		default:
			return ""
		}
	}

	return layout[Link]{
		names: []column[Link]{
			{"link", Link.name, nil},
			{"discipline", func(l Link) string { return l.Discipline }, nil},
		},
		figures: []column[Link]{
			{"used", func(l Link) string { return percent(l.Utilisation) }, nil},
			{"mean queue", func(l Link) string { return fmt.Sprintf("%.1f", l.MeanQueue) }, nil},
			{"wait, ms", func(l Link) string { return milliseconds(l.MeanWait) }, nil},
			{"p50", func(l Link) string { return milliseconds(l.WaitP50) }, nil},
			{"p95", func(l Link) string { return milliseconds(l.WaitP95) }, nil},
			{"p99", func(l Link) string { return milliseconds(l.WaitP99) }, nil},
			{"loss", func(l Link) string { return percent(l.Loss) }, nil},
			{"random loss", func(l Link) string { return percent(l.RandomLoss) }, func(l Link) bool { return l.RandomLoss > 0 }},
			{"overflows", func(l Link) string { return fmt.Sprint(l.Overflows) }, nil},
			{"ratio", ratio, hasTarget},
			{"target", target, hasTarget},
		},
		remarks: []column[Link]{{"note", note, func(l Link) bool { return note(l) != "" }}},
	}.tabulate(r, links)
}

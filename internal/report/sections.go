package report

import (
	"fmt"
	"slices"

	"github.com/prorata-router/prorata/internal/report/table"
)

// DisciplineSetting is what a sweep names to change the discipline of every shaped link.
const DisciplineSetting = "discipline"

// A report of a large sweep would be too long to read with plots of every part.
const (
	maxSlices         = 12
	maxPointsOverTime = 6
)

// Document returns the results as a report.
func (r *Results) Document(title string) Document {
	d := Document{Title: title, Sections: []Section{r.introduction()}}
	if r.large() {
		summary := Section{Heading: "Summary", Tables: []table.Table{r.classTable(), r.linkTable(worstLinks)}}
		for _, line := range r.overview() {
			summary.Paragraphs = append(summary.Paragraphs, Paragraph{Text: line})
		}
		d.Sections = append(d.Sections, summary)
	}
	if r.compared() {
		d.Sections = append(d.Sections, Section{Heading: "Lab and simulator", Paragraphs: []Paragraph{{Text: aboutComparison}}, Tables: r.comparisonTables()})
	}
	d.Sections = slices.Concat(d.Sections, []Section{r.networkSection()}, r.sweepSections(), r.runSections(), []Section{
		{Heading: "Flows", Tables: []table.Table{r.flowTable()}, Paragraphs: []Paragraph{{
			Text: "A ratio compares a flow's share of packets lost or marked with that of the best class between the same hosts, " +
				"or else with that of the best class through the same bottlenecks.",
		}}},
	})
	if links := r.linkTable(allLinks); len(links.Rows) > 0 {
		d.Sections = append(d.Sections, Section{Heading: "Links", Tables: []table.Table{links}})
	}
	return d
}

func (r *Results) introduction() Section {
	first, how := r.Points[0], "Simulated"
	if first.Live {
		how = "Run on real routers"
	}
	about := fmt.Sprintf("%s for %v", how, first.scenario.Duration)
	if first.scenario.WarmUp > 0 {
		about += fmt.Sprintf(", of which the first %v is not counted", first.scenario.WarmUp)
	}
	if slices.ContainsFunc(r.Points, func(s *Summary) bool {
		return s.scenario.Duration != first.scenario.Duration || s.scenario.WarmUp != first.scenario.WarmUp
	}) {
		about += ", at the first point of the sweep"
	}
	if first.Seeds == 1 {
		about += fmt.Sprintf(". The seed is %d.", first.Seed)
	} else {
		about += fmt.Sprintf(". Figures are means over %d seeds from %d on. Bars, bands and ± give their 95%% confidence intervals.", first.Seeds, first.Seed)
	}
	if !first.tracesFlows() {
		about += " There are too many flows to draw apart, so the plots add up those of each class."
	}
	about += " The flag --plots writes each picture as SVG and PDF, and its data as CSV."

	intro := Section{Paragraphs: []Paragraph{{Text: about}}}
	for _, warning := range r.Warnings() {
		intro.Paragraphs = append(intro.Paragraphs, Paragraph{Lead: "Warning.", Text: warning})
	}
	return intro
}

func (r *Results) networkSection() Section {
	section := Section{Heading: "Network", topology: newTopology(r.Points[0], r.describe(r.Points[0]))}
	if section.topology == nil {
		section.Paragraphs = []Paragraph{{Text: "The network has too many nodes to draw."}}
	}
	return section
}

// sweepSections plots the results over the last swept setting that is not the discipline, once
// for each combination of the others. If the discipline is swept, it also compares the disciplines.
func (r *Results) sweepSections() (sections []Section) {
	add := func(id, heading string, setting int, plots func(slice) []Plot) {
		parts := r.slicesAlong(setting)
		section := Section{Heading: heading}
		if len(parts) > maxSlices {
			section.Paragraphs = []Paragraph{{Text: fmt.Sprintf("The plots show the first %d of the %d combinations of the other settings.", maxSlices, len(parts))}}
		}
		for i, part := range parts[:min(len(parts), maxSlices)] {
			prefix, own := id, plots(part)
			if len(parts) > 1 {
				prefix = fmt.Sprintf("%s-%d", id, i+1)
			}
			if r.compared() {
				underlay(own, plots(part.simulated()))
			}
			section.Plots = append(section.Plots, finish(own, prefix+"-", part.others)...)
		}
		sections = append(sections, section)
	}

	discipline, last := slices.Index(r.Settings, DisciplineSetting), len(r.Settings)-1
	if discipline >= 0 {
		add("disciplines", "The disciplines", discipline, func(s slice) []Plot { return []Plot{s.throughputAgainstDelay()} })
	}
	if last == discipline && last > 0 {
		last--
	}
	if last >= 0 {
		add("sweep", "Over "+r.Settings[last], last, func(s slice) []Plot { return s.overValues(r.Settings[last]) })
	}
	return sections
}

// runSections plots each point on its own, unless there are many.
func (r *Results) runSections() (sections []Section) {
	if len(r.Points) > maxPointsOverTime {
		return []Section{{Paragraphs: []Paragraph{{
			Text: fmt.Sprintf("Only a sweep of up to %d points has plots over time. The flag --series writes every window of any sweep.", maxPointsOverTime),
		}}}}
	}
	for i, point := range r.Points {
		section, prefix, plots := Section{Heading: "The run"}, "", point.runPlots()
		if len(r.Settings) > 0 {
			section.Heading, prefix = "With "+r.describe(point), fmt.Sprintf("point-%d-", i+1)
		}
		if r.compared() {
			underlay(plots, point.Simulated.runPlots())
		}
		section.Plots = finish(plots, prefix, r.describe(point))
		if len(section.Plots) < len(plots) && point.ratioMatters() && slices.ContainsFunc(point.Flows, func(f Flow) bool { return f.TargetRatio != 1 }) {
			section.Paragraphs = []Paragraph{{
				Text: "The best class had too few drops and marks to draw a ratio over time.",
			}}
		}
		sections = append(sections, section)
	}
	return sections
}

// isTarget reports whether a series shows what was aimed at, and not what was measured.
func isTarget(s Series) bool { return s.Style == Dashed || s.Style == Levels }

// finish names the plots, and leaves out those in which nothing was measured.
func finish(plots []Plot, prefix, subtitle string) (kept []Plot) {
	for _, p := range plots {
		if slices.ContainsFunc(p.Series, func(s Series) bool { return !isTarget(s) && !s.empty() }) {
			p.ID, p.Subtitle = prefix+p.ID, subtitle
			kept = append(kept, p)
		}
	}
	return kept
}

// underlay draws the simulator's plots, pale, behind the lab's.
func underlay(plots, simulated []Plot) {
	for i := range plots {
		var behind []Series
		key := Series{Name: "simulated", Colour: Grey, Style: Pale}
		for _, series := range simulated[i].Series {
			if isTarget(series) {
				continue
			}
			if series.Style == Dots {
				key.Style = PaleDots
			}
			series.Name, series.Unlisted, series.Style = series.Name+", simulated", true, key.Style
			behind = append(behind, series)
		}
		plots[i].Series, plots[i].Keys = append(behind, plots[i].Series...), append(plots[i].Keys, key)
		plots[i].LogX = plots[i].LogX && simulated[i].LogX
	}
}

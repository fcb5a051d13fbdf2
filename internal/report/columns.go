package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/internal/report/table"
)

// A column says how to show one figure of an item.
type column[T any] struct {
	title string
	cell  func(T) string
	shown func(T) bool // if it is not nil, the column is left out unless this holds for some item
}

// A layout is a table's columns: names at the left, then figures, then remarks at the right.
type layout[T any] struct{ names, figures, remarks []column[T] }

// tabulate makes a row for each item of each point, which starts with the values that are swept.
func (l layout[T]) tabulate(r *Results, items func(*Summary) []T) table.Table {
	unwanted := func(c column[T]) bool {
		return c.shown != nil && !slices.ContainsFunc(r.Points, func(s *Summary) bool { return slices.ContainsFunc(items(s), c.shown) })
	}
	remarks := slices.DeleteFunc(l.remarks, unwanted)
	columns := slices.Concat(l.names, slices.DeleteFunc(l.figures, unwanted), remarks)

	t := table.Table{Header: slices.Clone(r.Settings), Labels: len(r.Settings) + len(l.names), Remarks: len(remarks)}
	for _, c := range columns {
		t.Header = append(t.Header, c.title)
	}
	for _, point := range r.Points {
		for _, item := range items(point) {
			row := slices.Clone(point.Values)
			for _, c := range columns {
				row = append(row, c.cell(item))
			}
			t.Rows = append(t.Rows, row)
		}
	}
	return t
}

// unknown fills the cell of a figure that has no packets behind it.
const unknown = "-"

// measured formats a figure and its confidence interval, both times a scale.
func measured(format string, scale, x float64, ci *float64) string {
	text := fmt.Sprintf(format, scale*x)
	if ci != nil {
		text += " ± " + fmt.Sprintf(format, scale**ci)
	}
	return text
}

func percent(x float64) string { return fmt.Sprintf("%.2f%%", 100*x) }

func milliseconds(seconds float64) string { return fmt.Sprintf("%.2f", 1e3*seconds) }

// megabits gives a third decimal to a rate that two would show as nothing.
func megabits(rate float64, ci *float64) string {
	if rate > 0 && rate < 1e4 {
		return measured("%.3f", 1e-6, rate, ci)
	}
	return measured("%.2f", 1e-6, rate, ci)
}

func ratioText(ratio, ci *float64) string {
	if ratio == nil {
		return unknown
	}
	return measured("%.2f", 1, *ratio, ci)
}

// proportion returns such as "1 : 2 : 4". Of many classes it shows the first two and the last.
func proportion(classes []LinkClass, figure func(LinkClass) string) string {
	var parts []string
	for _, c := range classes {
		parts = append(parts, figure(c))
	}
	if len(parts) > 4 {
		parts = slices.Replace(parts, 2, len(parts)-1, "...")
	}
	return strings.Join(parts, " : ")
}

func pathText(nodes []string) string {
	if len(nodes) == 0 {
		return "cut off"
	}
	return strings.Join(nodes, " > ")
}

func laterPathsText(paths []LaterPath) string {
	var parts []string
	for _, p := range paths {
		parts = append(parts, fmt.Sprintf("from %g s: %s", p.Since, pathText(p.Path)))
	}
	return strings.Join(parts, "; ")
}

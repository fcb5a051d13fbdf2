package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/internal/report/table"
)

// A column says how to show one figure of an item.
type column[T any] struct {
	title string
	cell  func(T) string
	shown func(T) bool // if not nil, the column is left out unless some item wants it
}

func tabulate[T any](r *Results, items func(*Summary) []T, labels int, columns []column[T]) table.Table {
	columns = slices.DeleteFunc(columns, func(c column[T]) bool {
		return c.shown != nil && !slices.ContainsFunc(r.Points, func(s *Summary) bool { return slices.ContainsFunc(items(s), c.shown) })
	})

	t := table.Table{Labels: labels}
	if r.Setting != "" {
		t.Header, t.Labels = []string{r.Setting}, labels+1
	}
	for _, c := range columns {
		t.Header = append(t.Header, c.title)
	}
	for _, point := range r.Points {
		for _, item := range items(point) {
			var row []string
			if r.Setting != "" {
				row = []string{point.Value}
			}
			for _, c := range columns {
				row = append(row, c.cell(item))
			}
			t.Rows = append(t.Rows, row)
		}
	}
	return t
}

// measured formats a figure and its interval, both times a scale.
func measured(format string, scale, x float64, ci *float64) string {
	text := fmt.Sprintf(format, scale*x)
	if ci != nil {
		text += " ± " + fmt.Sprintf(format, scale**ci)
	}
	return text
}

func percent(x float64) string { return fmt.Sprintf("%.2f%%", 100*x) }

// beside returns a column's twin for the simulated figures, if there are any.
func beside[T any](c column[T], simulated func(T) *T) column[T] {
	return column[T]{
		title: table.AsideTitle,
		cell:  func(item T) string { return "(" + c.cell(*simulated(item)) + ")" },
		shown: func(item T) bool { return simulated(item) != nil && (c.shown == nil || c.shown(item)) },
	}
}

func (r *Results) flowTable() table.Table {
	ratioMatters := slices.ContainsFunc(r.Points, (*Summary).ratioMatters)
	differs := func(f Flow) bool { return f.TargetRatio != 1 && ratioMatters }
	simulated := func(f Flow) *Flow { return f.simulated }

	loss := column[Flow]{"loss", func(f Flow) string { return measured("%.2f%%", 100, f.Loss, f.LossCI) }, nil}
	marked := column[Flow]{"marked", func(f Flow) string { return percent(float64(f.Marked) / float64(max(f.Sent, 1))) }, func(f Flow) bool { return f.Marked > 0 }}
	ratio := column[Flow]{"ratio", func(f Flow) string {
		if f.Ratio == nil {
			return "-"
		}
		return measured("%.2f", 1, *f.Ratio, f.RatioCI)
	}, differs}
	goodput := column[Flow]{"goodput", func(f Flow) string { return percent(f.Goodput) }, func(f Flow) bool { return f.Sent > 0 && f.Goodput+f.Loss < 1-1e-9 }}
	delay := column[Flow]{"delay, ms", func(f Flow) string {
		if f.Delivered == 0 {
			return "-"
		}
		return measured("%.2f", 1e3, f.MeanDelay, f.MeanDelayCI)
	}, nil}
	throughput := column[Flow]{"Mbit/s", func(f Flow) string { return fmt.Sprintf("%.2f", f.Throughput/1e6) }, nil}

	return tabulate(r, func(s *Summary) []Flow { return s.Flows }, 2, []column[Flow]{
		{"flow", func(f Flow) string { return f.Name }, nil},
		{"class", func(f Flow) string { return f.Class }, nil},
		{"sent", func(f Flow) string { return fmt.Sprint(f.Sent) }, nil},
		loss, beside(loss, simulated),
		marked, beside(marked, simulated),
		ratio, beside(ratio, simulated),
		{"target", func(f Flow) string { return fmt.Sprintf("%.2f", f.TargetRatio) }, differs},
		goodput, beside(goodput, simulated),
		delay, beside(delay, simulated),
		throughput, beside(throughput, simulated),
	})
}

func (r *Results) linkTable() table.Table {
	simulated := func(l Link) *Link { return l.simulated }
	used := column[Link]{"used", func(l Link) string { return percent(l.Utilisation) }, nil}
	queue := column[Link]{"mean queue", func(l Link) string { return fmt.Sprintf("%.1f", l.MeanQueue) }, nil}
	loss := column[Link]{"loss", func(l Link) string { return percent(l.Loss) }, nil}

	return tabulate(r, func(s *Summary) []Link { return s.Links }, 2, []column[Link]{
		{"link", func(l Link) string { return l.From + " > " + l.To }, nil},
		{"discipline", func(l Link) string { return l.Discipline }, nil},
		used, beside(used, simulated),
		queue, beside(queue, simulated),
		loss, beside(loss, simulated),
		{"overflows", func(l Link) string { return fmt.Sprint(l.Overflows) }, nil},
	})
}

// WriteText writes the tables and the warnings.
func (r *Results) WriteText(w io.Writer) error {
	parts := []string{r.flowTable().String()}
	if links := r.linkTable(); len(links.Rows) > 0 {
		parts = append(parts, links.String())
	}
	for _, warning := range r.Warnings() {
		parts = append(parts, warning+"\n")
	}
	_, err := io.WriteString(w, strings.Join(parts, "\n"))
	return err
}

//go:build linux

package bench

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/report/table"
)

// tables are the columns of each table. A forwarder with a figure in any has a row.
var tables = [][]quantity{
	{tcpQueued, tcpRate},
	{twoQueued, twoOption, twoDSCP, twoShim, twoUnshaped},
	{tcpGoodput, tcpRatioError, tcpRatioNoise},
	{rateSmall, rateMedium, rateLarge, rateMixed, lossless},
	{rateManyRoutes, rateManyRules, rateTwoCores},
	{pairsOneWorker, pairsTwoWorkers, meshOneWorker, meshTwoWorkers},
	{offered, cpuTime, memory},
	{idleMedian, idleTail, loadedMedian, loadedTail},
	{shimShare, ratioError, lostOutside},
}

// String returns the results as tables.
func (r *Results) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s, %d cores, %s\nMedians of %d rounds, ± half the distance between the quartiles.\n",
		r.Machine.CPU, r.Machine.Cores, r.Machine.Kernel, r.Rounds)

	for _, columns := range tables {
		columns = slices.DeleteFunc(slices.Clone(columns), func(q quantity) bool {
			return !slices.ContainsFunc(r.Figures, func(f *Figure) bool { return f.Quantity == q.key })
		})
		if t := r.table(columns); len(t.Rows) > 1 {
			fmt.Fprint(&b, "\n", t)
		}
	}
	if len(r.Ratios) > 0 {
		fmt.Fprint(&b, "\n", r.ratioTable())
	}
	for i, skip := range r.Skipped {
		if i == 0 {
			b.WriteString("\nNot measured:\n")
		}
		fmt.Fprintf(&b, "  %s: %s\n", strings.TrimSpace(skip.Forwarder+" "+skip.Measure), skip.Reason)
	}
	return b.String()
}

// table returns a table of the given quantities. Its first row has their units.
func (r *Results) table(columns []quantity) table.Table {
	t := table.Table{Header: []string{""}, Rows: [][]string{{""}}, Labels: 1}
	for _, q := range columns {
		t.Header, t.Rows[0] = append(t.Header, q.title), append(t.Rows[0], q.unit)
	}
	for _, name := range ForwarderNames() {
		row, measured := []string{name}, false
		for _, q := range columns {
			text := "-"
			if f := r.find(q, name); f != nil {
				text, measured = withSpread(f.Median, f.Spread), true
			}
			row = append(row, text)
		}
		if measured {
			t.Rows = append(t.Rows, row)
		}
	}
	return t
}

func (r *Results) ratioTable() table.Table {
	t := table.Table{Header: []string{"Within each round", "ratio"}, Labels: 1}
	for _, ratio := range r.Ratios {
		t.Rows = append(t.Rows, []string{ratio.Name, withSpread(ratio.Median, ratio.Spread)})
	}
	return t
}

// withSpread formats a median with three significant digits, or three decimals if it is
// under 1, followed by its spread.
func withSpread(median, spread float64) string {
	decimals := min(max(2-int(math.Floor(math.Log10(cmp.Or(math.Abs(median), 1)))), 0), 3)
	return strconv.FormatFloat(median, 'f', decimals, 64) + " ±" + strconv.FormatFloat(spread, 'f', decimals, 64)
}

// Plot returns the packet rates by the size of frames, for the forwarders between interfaces.
func (r *Results) Plot() report.Plot {
	sizes := []quantity{rateSmall, rateMixed, rateMedium, rateLarge}
	plot := report.Plot{Title: "Packet rate", X: "Frames", Y: "Thousand packets a second"}
	for _, q := range sizes {
		plot.Categories = append(plot.Categories, q.title)
	}
	for colour, name := range []string{afXDP, dpdkXDP, afPacket, dpdkPacket, kernel, kernelHTB} {
		series := report.Series{Name: name, Colour: colour, Style: report.LineAndDots}
		for i, q := range sizes {
			if f := r.find(q, name); f != nil {
				series.Points = append(series.Points, report.Point{X: float64(i), Y: f.Median, Error: f.Spread})
			}
		}
		plot.Series = append(plot.Series, series)
	}
	return plot
}

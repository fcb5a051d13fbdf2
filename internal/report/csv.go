package report

import (
	"cmp"
	"encoding/csv"
	"io"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A record is one row of a CSV file, with the name of each column.
type record struct{ names, cells []string }

func (r *record) add(name, cell string) {
	r.names, r.cells = append(r.names, name), append(r.cells, cell)
}

func (r *record) text(name, text string) { r.add(name, csvText(text)) }

func (r *record) count(name string, n uint64) { r.add(name, strconv.FormatUint(n, 10)) }

// number leaves the cell empty for a NaN.
func (r *record) number(name string, x float64) {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		r.add(name, "")
		return
	}
	r.add(name, strconv.FormatFloat(x, 'f', -1, 64))
}

func (r *record) optional(name string, x *float64) { r.number(name, *cmp.Or(x, new(math.NaN()))) }

// sweptValues gives each setting a column of its own, if several are swept.
func (r *record) sweptValues(results *Results, point *Summary) {
	if len(results.Settings) > 1 {
		for i, setting := range results.Settings {
			r.text(csvText(setting), point.Values[i])
		}
	}
}

// csvText keeps a spreadsheet from taking a name for a formula.
func csvText(text string) string {
	if text != "" && strings.ContainsAny(text[:1], "=+-@\t\r") {
		return "'" + text
	}
	return text
}

// writeRecords writes the first record's names as a header, and then all the records.
func writeRecords(w io.Writer, records iter.Seq[record]) error {
	out, first := csv.NewWriter(w), true
	for r := range records {
		if first {
			_ = out.Write(r.names) // the writer keeps its error
		}
		if first = false; out.Write(r.cells) != nil {
			break
		}
	}
	out.Flush()
	return out.Error()
}

// WriteCSV writes a row for each flow at each point. Its columns are named as the JSON's keys.
func (r *Results) WriteCSV(w io.Writer) error {
	var records []record
	for _, point := range r.Points {
		for i := range point.Flows {
			records = append(records, r.flowRecord(point, i))
		}
	}
	return writeRecords(w, slices.Values(records))
}

// Programs rely on the columns' positions, so a new column goes after all that have been released.
func (r *Results) flowRecord(point *Summary, i int) (row record) {
	f := &point.Flows[i]
	row.text("value", point.Value)
	row.text("name", f.Name)
	row.text("class", f.Class)
	row.text("from", f.From)
	row.text("to", f.To)
	row.count("sent", f.Sent)
	row.count("delivered", f.Delivered)
	row.count("marked", f.Marked)
	row.number("loss", f.Loss)
	row.optional("loss_ci95", f.LossCI)
	row.optional("ratio", f.Ratio)
	row.optional("ratio_ci95", f.RatioCI)
	row.number("target_ratio", f.TargetRatio)
	row.number("mean_delay_seconds", f.MeanDelay)
	row.optional("mean_delay_ci95_seconds", f.MeanDelayCI)
	row.number("mean_wait_seconds", f.MeanWait)
	row.number("goodput", f.Goodput)
	row.number("throughput_bits_per_second", f.Throughput)
	if r.compared() {
		simulated := &point.Simulated.Flows[i]
		row.number("simulated_loss", simulated.Loss)
		row.optional("simulated_ratio", simulated.Ratio)
		row.number("simulated_mean_delay_seconds", simulated.MeanDelay)
		row.number("simulated_throughput_bits_per_second", simulated.Throughput)
	}

	row.optional("throughput_ci95_bits_per_second", f.ThroughputCI)
	row.number("goodput_bits_per_second", f.GoodputRate)
	row.number("delay_p50_seconds", f.DelayP50)
	row.number("delay_p95_seconds", f.DelayP95)
	row.number("delay_p99_seconds", f.DelayP99)
	row.text("reference_class", f.ReferenceClass)
	row.text("ratio_note", string(f.RatioNote))
	row.add("infeasible", strconv.FormatBool(f.Infeasible))
	row.text("path", pathText(f.Path))
	row.text("later_paths", laterPathsText(f.LaterPaths))
	row.number("cut_off_seconds", f.CutOff)

	finished, mean, longest := math.NaN(), math.NaN(), math.NaN()
	if c := f.Completion; c != nil {
		finished, mean, longest = float64(c.Finished), ifAny(uint64(c.Finished), c.Mean), ifAny(uint64(c.Finished), c.Max)
	}
	row.number("completion_finished", finished)
	row.number("completion_mean_seconds", mean)
	row.number("completion_max_seconds", longest)
	row.sweptValues(r, point)
	return row
}

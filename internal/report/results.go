package report

import (
	"encoding/csv"
	"encoding/json"
	"io"
	"strconv"
	"strings"
)

// Results are what one command ran: a scenario, or a sweep of it.
type Results struct {
	Setting string     `json:"setting"` // the one swept, if any
	Points  []*Summary `json:"points"`  // just one, without a sweep
	Notes   []string   `json:"-"`       // warnings about the whole
}

// WriteJSON writes one object: the summary, or for a sweep all of them.
func (r *Results) WriteJSON(w io.Writer) error {
	if r.Setting == "" {
		return WriteJSON(w, r.Points[0])
	}
	return WriteJSON(w, r)
}

// WriteJSON writes a value as all commands do.
func WriteJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// WriteCSV writes a row for each flow at each point. Its columns are the keys of
// the JSON.
func (r *Results) WriteCSV(w io.Writer) error {
	rows := [][]string{{
		"value", "name", "class", "from", "to", "sent", "delivered", "marked", "loss", "loss_ci95",
		"ratio", "ratio_ci95", "target_ratio", "mean_delay_seconds", "mean_delay_ci95_seconds",
		"mean_wait_seconds", "goodput", "throughput_bits_per_second",
	}}
	if r.Points[0].Simulated != nil {
		rows[0] = append(rows[0], "simulated_loss", "simulated_ratio", "simulated_mean_delay_seconds", "simulated_throughput_bits_per_second")
	}
	for _, point := range r.Points {
		for _, f := range point.Flows {
			row := []string{csvText(point.Value), csvText(f.Name), csvText(f.Class), csvText(f.From), csvText(f.To)}
			for _, count := range []uint64{f.Sent, f.Delivered, f.Marked} {
				row = append(row, strconv.FormatUint(count, 10))
			}
			figures := []*float64{
				&f.Loss, f.LossCI, f.Ratio, f.RatioCI, &f.TargetRatio, &f.MeanDelay, f.MeanDelayCI, &f.MeanWait, &f.Goodput, &f.Throughput,
			}
			if s := f.simulated; s != nil {
				figures = append(figures, &s.Loss, s.Ratio, &s.MeanDelay, &s.Throughput)
			}
			for _, x := range figures {
				if row = append(row, ""); x != nil {
					row[len(row)-1] = strconv.FormatFloat(*x, 'f', -1, 64)
				}
			}
			rows = append(rows, row)
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// csvText keeps a spreadsheet from taking a name for a formula.
func csvText(text string) string {
	if text != "" && strings.ContainsAny(text[:1], "=+-@\t\r") {
		return "'" + text
	}
	return text
}

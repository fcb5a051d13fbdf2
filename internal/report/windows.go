package report

import (
	"io"
	"math"
	"slices"

	"github.com/prorata-router/prorata/internal/result"
)

// A sample is one flow or one link in one window. A figure that does not apply to it is NaN.
type sample struct {
	kind, name, class, from, to string

	sent, delivered, marked, dropped, lost float64 // packets
	loss, delay, wait, utilisation         float64
	bytes, payload                         float64
}

// WriteSeries writes CSV with a row for each flow and each link in every window of every run.
func (r *Results) WriteSeries(w io.Writer) error {
	return writeRecords(w, func(yield func(record) bool) {
		for _, point := range r.Points {
			runs := point.runs
			if point.Simulated != nil {
				runs = slices.Concat(runs, point.Simulated.runs)
			}
			for _, run := range runs {
				for window := range windows(run) {
					for _, s := range samples(run, window) {
						if !yield(r.seriesRecord(point, run, window, s)) {
							return
						}
					}
				}
			}
		}
	})
}

func samples(o *result.Outcome, window int) (all []sample) {
	none := math.NaN()
	for _, f := range o.Flows {
		t := f.Windows[window]
		s := sample{
			kind: "flow", name: f.Name, class: o.Scenario.Classes[f.Class].Name, from: f.Flow.From, to: f.Flow.To,
			sent: float64(t.Sent), delivered: float64(t.Delivered), marked: float64(t.Marked), dropped: float64(t.Sent - t.Delivered), lost: none,
			loss: lossOf(t), delay: delayOf(t), wait: waitOf(t), utilisation: none, bytes: float64(t.Bytes), payload: none,
		}
		if f.Flow.IsTCP() {
			s.payload = float64(t.Payload)
		}
		all = append(all, s)
	}

	start, end := windowSpan(o, window)
	for _, l := range o.Links {
		t, capacity := l.Windows[window], o.Scenario.Capacity(l.Hop, start, end)
		all = append(all, sample{
			kind: "link", name: l.From + " > " + l.To, from: l.From, to: l.To,
			sent: float64(t.Sent), delivered: float64(t.Sent) - float64(t.Lost), marked: none, dropped: float64(t.Dropped), lost: float64(t.Lost),
			loss: float64(t.Dropped) / float64(t.Sent+t.Dropped), delay: none, wait: ifAny(t.Sent, t.MeanWait()),
			utilisation: min(float64(t.SentBytes)/capacity, 1), bytes: float64(t.SentBytes), payload: none,
		})
	}
	return all
}

func (r *Results) seriesRecord(point *Summary, o *result.Outcome, window int, s sample) (row record) {
	start, end := windowSpan(o, window)
	run := "sim"
	if o.Live != nil {
		run = "lab"
	}
	row.text("value", point.Value)
	row.text("run", run)
	row.count("seed", o.Seed)
	row.number("start_seconds", start.Seconds())
	row.number("end_seconds", end.Seconds())
	row.text("kind", s.kind)
	row.text("name", s.name)
	row.text("class", s.class)
	row.text("from", s.from)
	row.text("to", s.to)
	row.number("sent", s.sent)
	row.number("delivered", s.delivered)
	row.number("marked", s.marked)
	row.number("dropped", s.dropped)
	row.number("randomly_lost", s.lost)
	row.number("loss", s.loss)
	row.number("throughput_bits_per_second", 8*s.bytes/(end-start).Seconds())
	row.number("goodput_bits_per_second", 8*s.payload/(end-start).Seconds())
	row.number("mean_delay_seconds", s.delay)
	row.number("mean_wait_seconds", s.wait)
	row.number("utilisation", s.utilisation)
	row.sweptValues(r, point)
	return row
}

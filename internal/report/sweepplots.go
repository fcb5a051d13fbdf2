package report

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/result"
)

// A slice is the points of a sweep that differ in only one setting.
type slice struct {
	setting int    // in Results.Settings
	others  string // the values of the other settings, in words
	points  []*Summary
}

// slicesAlong groups the points by the values of all settings but one.
func (r *Results) slicesAlong(setting int) (all []slice) {
	found := map[string]int{}
	for _, point := range r.Points {
		others := r.describeWithout(point, setting)
		if _, ok := found[others]; !ok {
			found[others], all = len(all), append(all, slice{setting: setting, others: others})
		}
		all[found[others]].points = append(all[found[others]].points, point)
	}
	return all
}

// simulated returns the slice that a live one is compared with.
func (s slice) simulated() slice {
	twin := slice{setting: s.setting, others: s.others}
	for _, point := range s.points {
		twin.points = append(twin.points, point.Simulated)
	}
	return twin
}

// axis places the values by their size if they are all numbers, shares, times or rates.
// Otherwise it puts them side by side, as categories.
func (s slice) axis() (xs []float64, unit string, categories []string) {
	for _, kind := range []struct {
		unit  string
		parse func(string) (float64, error)
	}{
		{"", func(s string) (float64, error) { return strconv.ParseFloat(s, 64) }},
		{", %", parsePercent},
		{", ms", func(s string) (float64, error) { d, err := time.ParseDuration(s); return 1e3 * d.Seconds(), err }},
		{", Mbit/s", func(s string) (float64, error) { r, err := aqm.ParseRate(s); return float64(r) / 1e6, err }},
	} {
		xs = nil
		for _, point := range s.points {
			if x, err := kind.parse(point.Values[s.setting]); err == nil && !math.IsNaN(x) && !math.IsInf(x, 0) {
				xs = append(xs, x)
			}
		}
		if len(xs) == len(s.points) {
			return xs, kind.unit, nil
		}
	}

	xs = nil
	for i, point := range s.points {
		xs, categories = append(xs, float64(i)), append(categories, point.Values[s.setting])
	}
	return xs, "", categories
}

// parsePercent reads a share, which is written as 10% or as 0.1.
func parsePercent(text string) (float64, error) {
	number, isPercent := strings.CutSuffix(text, "%")
	x, err := strconv.ParseFloat(number, 64)
	if !isPercent {
		x *= 100
	}
	return x, err
}

// overValues plots each trace against the swept setting.
func (s slice) overValues(setting string) []Plot {
	xs, unit, categories := s.axis()
	first := s.points[0]
	p, style, targetStyle := first.newTrafficPlots(setting+unit), LineAndDots, Dashed
	p.distance.Series = []Series{onTarget(slices.Min(xs), slices.Max(xs))}
	if categories != nil {
		style, targetStyle, p.distance.Series[0] = Dots, Levels, onTarget(-0.5, slices.Max(xs)+0.5)
	}

	traces := first.traces()
	for i, t := range traces {
		var throughput, delay, loss, ratio, distances, targets []Point
		for _, j := range order(xs) {
			point, x := s.points[j], xs[j]
			others := point.traces()
			k := slices.IndexFunc(others, func(other trace) bool { return other.name == t.name })
			if k < 0 {
				continue // the sweep renames it, or moves it to another class
			}
			t := others[k]
			if categories != nil { // so that the traces' dots do not hide each other
				x += (float64(i) - float64(len(traces)-1)/2) * min(0.12, 0.7/float64(len(traces)))
			}
			throughput = append(throughput, scaled(x, 1e-6, t.Throughput, t.ThroughputCI))
			delay = append(delay, scaled(x, 1e3, ifAny(t.arrived, t.MeanDelay), t.MeanDelayCI))
			loss = append(loss, scaled(x, 100, t.Loss, t.LossCI))
			if target, flows := point.target(t); flows != nil && slices.ContainsFunc(s.points, (*Summary).ratioMatters) {
				measured := point.point(x, func(o *result.Outcome) float64 {
					return point.pooledRatio(flows, func(flows []int) result.Tally { return total(o, flows) })
				})
				ratio, distances, targets = append(ratio, measured), append(distances, distance(measured, target)), append(targets, Point{X: xs[j], Y: target})
			}
		}
		for plot, points := range map[*Plot][]Point{&p.throughput: throughput, &p.delay: delay, &p.loss: loss, &p.ratio: ratio, &p.distance: distances} {
			series := t.series(first, style)
			series.Points = points
			plot.Series = append(plot.Series, series)
		}
		p.addTargets(t.series(first, style), targetStyle, targets)
	}

	plots := p.all()
	for i := range plots {
		plots[i].Categories = categories
	}
	return plots
}

// order returns the indexes of the values, from that of the least.
func order(values []float64) (indexes []int) {
	for i := range values {
		indexes = append(indexes, i)
	}
	slices.SortStableFunc(indexes, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
	return indexes
}

// throughputAgainstDelay has a dot for each class under each discipline. Its colour tells the
// class, and its shape the discipline.
func (s slice) throughputAgainstDelay() Plot {
	p := Plot{
		ID: "throughput-against-delay", Title: "Throughput against delay", X: meanDelayAxis, Y: throughputAxis,
		Footnotes: s.points[0].delayNotes(), zeroX: true,
	}
	for _, class := range s.points[0].Classes {
		p.Keys = append(p.Keys, Series{Name: class.Name, Colour: class.index, Style: Swatch})
	}

	least, most := math.Inf(1), 0.0
	for i, point := range s.points {
		discipline := point.Values[s.setting]
		p.Keys = append(p.Keys, Series{Name: discipline, Colour: Grey, Style: Dots, Variant: i})
		for _, class := range point.Classes {
			delay := scaled(0, 1e3, ifAny(class.arrived, class.MeanDelay), class.MeanDelayCI)
			dot := scaled(delay.Y, 1e-6, class.Throughput, class.ThroughputCI)
			if dot.XError = delay.Error; dot.known() {
				least, most = min(least, dot.X), max(most, dot.X)
			}
			p.Series = append(p.Series, Series{
				Name: class.Name + " under " + discipline, Unlisted: true, Colour: class.index, Style: Dots, Variant: i, Points: []Point{dot},
			})
		}
	}
	p.LogX = least > 0 && most > 20*least
	return p
}

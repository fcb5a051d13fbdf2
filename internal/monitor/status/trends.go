package status

import (
	"math"
	"slices"
)

// trendLength is how many statuses a trend covers.
const trendLength = 10

var bars = []rune("▁▂▃▄▅▆▇█")

// Trends draws each class's loss over time. The zero Trends has seen nothing.
type Trends struct {
	seen []Status // oldest first
}

// Show returns the next status for a terminal, with the trends up to it.
func (t *Trends) Show(s Status) string {
	if t.seen = append(t.seen, s); len(t.seen) > trendLength {
		t.seen = t.seen[1:]
	}
	return s.text(t)
}

// lines returns a sparkline for each of a port's classes, all to one scale.
// Those of a nil Trends are empty.
func (t *Trends) lines(p *Port, s scope) []string {
	lines := make([]string, len(p.Classes))
	if t == nil {
		return lines
	}

	losses := make([][]*float64, len(p.Classes))
	top := math.SmallestNonzeroFloat64
	for i, c := range p.Classes {
		for _, then := range t.seen {
			loss := then.class(p, c.Name).loss(s)
			if losses[i] = append(losses[i], loss); loss != nil {
				top = max(top, *loss)
			}
		}
	}
	for i := range lines {
		line := slices.Repeat([]rune{' '}, trendLength-len(t.seen))
		for _, loss := range losses[i] {
			bar := ' '
			if loss != nil {
				bar = bars[int(math.Round(*loss/top*float64(len(bars)-1)))]
			}
			line = append(line, bar)
		}
		lines[i] = string(line)
	}
	return lines
}

// class returns a class on the port of the same name, which has no figures if
// either is unknown.
func (s Status) class(port *Port, name string) *Class {
	for _, p := range s.Queues() {
		for i := range p.Classes {
			if p.Router == port.Router && p.Name == port.Name && p.Classes[i].Name == name {
				return &p.Classes[i]
			}
		}
	}
	return new(Class)
}

package scenario

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

func (d *decoder) events(list yamlfile.Value) {
	hops := map[[2]string]Hop{}
	for hop := range d.Hops() {
		hops[[2]string{hop.From, hop.To}], hops[[2]string{hop.To, hop.From}] = hop, hop.Reverse()
	}
	for item := range list.UpTo(maxEvents, "events") {
		d.event(item, hops)
	}
	slices.SortStableFunc(d.Events, func(a, b Event) int { return cmp.Compare(a.At, b.At) })
}

func (d *decoder) event(item yamlfile.Value, hops map[[2]string]Hop) {
	m := item.Map("at", "from", "to", "rate", "delay", "jitter", "loss", "down")
	from, to := d.node(m.Get("from")), d.node(m.Get("to"))
	hop, exists := hops[[2]string{from, to}]
	e := Event{
		At: m.Get("at").Required("10s").Duration(), Hop: hop,
		Rate:   optional(m.Get("rate"), func(v yamlfile.Value) aqm.Rate { return yamlfile.Convert(v, config.ParseRateOrPause) }),
		Delay:  optional(m.Get("delay"), yamlfile.Value.Duration),
		Jitter: optional(m.Get("jitter"), yamlfile.Value.Duration),
		Loss:   optional(m.Get("loss"), config.Share),
		Down:   optional(m.Get("down"), yamlfile.Value.Bool),
	}
	switch {
	case !exists:
		m.Get("to").Fail("no link joins it to %s; name the two ends of one link", from)
	case e == Event{At: e.At, Hop: hop}:
		item.Fail("the event changes nothing; give it a rate, a delay, a jitter, a loss or down")
	case e.Rate != nil && d.Links[hop.Link].Rate == 0:
		m.Get("rate").Fail("the link has no rate to change; give links[%d] one to start with", hop.Link)
	default:
		changed := e.Apply(d.Links[hop.Link])
		changed.Queue = aqm.Config{} // a running queue takes any rate
		d.validateLink(changed, fmt.Sprintf("events[%d]", len(d.Events)))
	}
	if e.At >= d.Duration {
		m.Get("at").Warn("the run ends at %v, so this never happens; move it earlier, or run for longer", d.Duration)
	}
	if e.Rate != nil && e.At < d.Duration {
		d.noteRate(item, *e.Rate)
	}
	d.Events = append(d.Events, e)
}

func optional[T any](v yamlfile.Value, decode func(yamlfile.Value) T) *T {
	if !v.Present() {
		return nil
	}
	return new(decode(v))
}

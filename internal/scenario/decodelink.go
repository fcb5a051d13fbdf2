package scenario

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

const maxCost = 1 << 24

func (d *decoder) link(item yamlfile.Value) {
	m := item.Map("from", "to", "rate", "delay", "jitter", "loss", "loss_burst", "cost", "carrier", "queue")
	link := Link{From: d.node(m.Get("from")), To: d.node(m.Get("to")), Cost: m.Get("cost").Int(1, maxCost), Port: config.Link(m)}
	earlier, repeated := d.linkByEnds[[2]string{link.From, link.To}]
	switch {
	case link.From == link.To:
		m.Get("to").Fail("the link joins a node to itself; name another")
	case repeated:
		m.Get("to").Fail("links[%d] already leads there from %s; merge the two, or swap from and to if this is the other direction", earlier, link.From)
	case link.Carrier.Type != carrier.None && (d.isHost[link.From] || d.isHost[link.To]):
		m.Get("carrier").Fail("a host cannot read a carrier; use one only between routers")
	}
	if i, found := d.linkByEnds[[2]string{link.To, link.From}]; found {
		shareCarrier(m.Get("carrier"), &link, &d.Links[i])
	}

	setting := fmt.Sprintf("links[%d]", len(d.Links))
	if d.validateLink(link, setting); d.discipline != "" {
		d.setDiscipline(&link, d.discipline)
		d.validateLink(link, setting)
	}
	config.WarnOfUnused(m.Get("queue"), link.Queue)
	d.linkByEnds[[2]string{link.From, link.To}] = len(d.Links)
	d.Links = append(d.Links, link)
}

// shareCarrier gives both directions of a link the carrier that either names.
func shareCarrier(v yamlfile.Value, link, opposite *Link) {
	if link.Carrier.Type != carrier.None && opposite.Carrier.Type != carrier.None && link.Carrier != opposite.Carrier {
		v.Fail("the link the other way has another carrier, and both ends must agree; give it only once")
	}
	link.Carrier = cmp.Or(link.Carrier, opposite.Carrier)
	opposite.Carrier = link.Carrier
}

// validateLink leaves out the lists of the classes, which may be long and are
// checked already.
func (d *decoder) validateLink(link Link, setting string) {
	router := d.router(link)
	router.Classes = slices.Clone(router.Classes)
	for i := range router.Classes {
		class := &router.Classes[i]
		class.DSCP, class.Utility = class.DSCP[:min(len(class.DSCP), 1)], nil
	}
	d.validate(router, setting)
}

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
		Rate:   optional(m.Get("rate"), func(v yamlfile.Value) aqm.Rate { return yamlfile.Convert(v, aqm.ParseRate) }),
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
		d.validateLink(e.Apply(d.Links[hop.Link]), fmt.Sprintf("events[%d]", len(d.Events)))
	}
	if e.At >= d.Duration {
		m.Get("at").Warn("the run ends at %v, so this never happens; move it earlier, or run for longer", d.Duration)
	}
	d.Events = append(d.Events, e)
}

func optional[T any](v yamlfile.Value, decode func(yamlfile.Value) T) *T {
	if !v.Present() {
		return nil
	}
	return new(decode(v))
}

package scenario

import (
	"cmp"
	"fmt"
	"slices"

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
	case link.Carrier.Type != carrier.None && (d.isHost[link.From] || d.isHost[link.To]):
		m.Get("carrier").Fail("a host cannot read a carrier; use one only between routers")
	}
	// The first release ignored every second link between two nodes. One that cannot be the other direction still is.
	if repeated {
		link.Ignored = true
		m.Get("to").Warn("links[%d] already leads there from %s, so this link is ignored; merge the two, or swap from and to if this is the other direction", earlier, link.From)
	} else if i, found := d.linkByEnds[[2]string{link.To, link.From}]; found && !shareCarrier(&link, &d.Links[i]) {
		link.Ignored = true
		m.Get("carrier").Warn("links[%d] leads the other way with another carrier, so it holds in both directions and this link is ignored; give the carrier only once", i)
	}

	setting := fmt.Sprintf("links[%d]", len(d.Links))
	if d.validateLink(link, setting); d.discipline != "" {
		d.setDiscipline(&link, d.discipline)
		d.validateLink(link, setting)
	}
	config.WarnOfUnused(m.Get("queue"), link.Queue)
	if !repeated {
		d.linkByEnds[[2]string{link.From, link.To}] = len(d.Links)
	}
	d.Links = append(d.Links, link)
}

// shareCarrier gives both directions of a link the carrier that either names, unless they disagree.
func shareCarrier(link, opposite *Link) (agree bool) {
	if link.Carrier.Type != carrier.None && opposite.Carrier.Type != carrier.None && link.Carrier != opposite.Carrier {
		return false
	}
	link.Carrier = cmp.Or(link.Carrier, opposite.Carrier)
	opposite.Carrier = link.Carrier
	return true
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

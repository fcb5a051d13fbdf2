//go:build linux

package pipeline

import (
	"cmp"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/internal/carrier"
)

// CarriersSeen say which carriers have arrived on a port. From them the router can tell
// that a neighbour is configured differently.
type CarriersSeen struct {
	Own, None int             // transit packets with the port's carrier, and with none
	Other     carrier.Carrier // the latest carrier that differs from the port's
}

// CountCarrier notes whether a transit packet came with its port's carrier.
func (o *Output) CountCarrier(p *port.Packet) {
	if seen := &o.ports[p.Meta.In].seen; p.Meta.Carried {
		seen.Own++
	} else {
		seen.None++
	}
}

// TakeCarriersSeen returns those of each port since the last call.
func (p *Pipeline) TakeCarriersSeen() []CarriersSeen {
	p.mu.Lock()
	defer p.mu.Unlock()

	s := p.stages
	all := make([]CarriersSeen, len(s.links))
	for n, w := range s.workers {
		at := slotsOf(s.Config, n)
		for i, r := range w.receivers {
			s.slots[at.receive+i].engine.Do(func() {
				for i := range all {
					all[i].Other, r.foreign[i] = cmp.Or(r.foreign[i], all[i].Other), carrier.Carrier{}
				}
			})
		}
		s.slots[at.classify].engine.Do(func() {
			for i := range all {
				seen := &w.classifier.ports[i].seen
				all[i].Own, all[i].None, *seen = all[i].Own+seen.Own, all[i].None+seen.None, CarriersSeen{}
			}
		})
	}
	return all
}

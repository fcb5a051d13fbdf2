//go:build linux

package dataplane

import (
	"cmp"
	"fmt"
	"time"
)

// supervise does what the stages may not, since it blocks or logs.
func (r *Router) supervise() {
	defer close(r.stopped)
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()

	for {
		task := r.followLinks
		select {
		case <-r.stop:
			return
		case <-r.linksChanged:
		case <-ticker.C:
			task = func() {
				r.followLinks()
				r.warnOfCarriers()
			}
		}
		r.changing.Lock()
		r.mu.Lock()
		if r.last == nil {
			task()
		}
		r.mu.Unlock()
		r.changing.Unlock()
	}
}

func (r *Router) lookAtLinks() {
	select {
	case r.linksChanged <- struct{}{}:
	default:
	}
}

// carrierStats are what a port has seen of its neighbour's carrier since it was
// last asked.
type carrierStats struct {
	own, none int     // transit packets with the port's carrier, and with none
	other     Carrier // the latest of another kind
}

// warnOfCarriers says when a neighbour seems to be configured differently.
func (r *Router) warnOfCarriers() {
	const enough = 3 // packets, to tell that none has a carrier

	for i, seen := range r.pipeline.carrierStats() {
		port := r.pipeline.config.Ports[i]
		theirs := "none"
		switch p := r.ports[port.Name]; {
		case seen.other.Type != CarrierNone:
			theirs = seen.other.describe()
		case seen.own > 0:
			p.agreed = port.Carrier
			continue
		case port.Carrier.Type == CarrierNone || seen.none < enough || p.agreed == port.Carrier:
			continue
		}

		// A host can make it say so, but only once for each kind of carrier.
		kind := fmt.Sprint(port.Carrier, seen.other.Type)
		if p := r.ports[port.Name]; !p.warned[kind] {
			p.warned[kind] = true
			r.log.Warn("carrier mismatch: the neighbour is configured differently, so counts are lost",
				"port", port.Name, "ours", port.Carrier.describe(), "theirs", theirs, "remedy", "give both ends of the link the same carrier")
		}
	}
}

func (c Carrier) describe() string {
	switch {
	case c.Type == CarrierNone:
		return "none"
	case c.Type == CarrierShim:
		return fmt.Sprintf("shim with ethertype 0x%04X", uint16(c.EtherType))
	case c.Type == CarrierDSCP:
		return "dscp"
	case c.Option.IPv6 == 0:
		return fmt.Sprintf("option with ipv4 %d", c.Option.IPv4)
	case c.Option.IPv4 == 0:
		return fmt.Sprintf("option with ipv6 0x%02X", c.Option.IPv6)
	default:
		return fmt.Sprintf("option with ipv4 %d and ipv6 0x%02X", c.Option.IPv4, c.Option.IPv6)
	}
}

// carrierStats returns each port's, and starts them anew.
func (p *pipeline) carrierStats() []carrierStats {
	all := make([]carrierStats, len(p.ports))
	for _, w := range p.workers {
		for _, r := range w.receivers {
			p.engine(r).Do(func() {
				for i := range all {
					all[i].other, r.foreign[i] = cmp.Or(r.foreign[i], all[i].other), Carrier{}
				}
			})
		}
		p.engine(w.classifier).Do(func() {
			for i, seen := range w.classifier.routing.carriers {
				all[i].own, all[i].none = all[i].own+seen.own, all[i].none+seen.none
			}
			clear(w.classifier.routing.carriers)
		})
	}
	return all
}

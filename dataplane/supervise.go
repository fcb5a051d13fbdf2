//go:build linux

package dataplane

import (
	"cmp"
	"fmt"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
)

// supervise does what the stages may not, since it blocks or logs.
func (r *Router) supervise() {
	defer close(r.stopped)
	ticker, review := time.NewTicker(time.Second), time.NewTimer(time.Second)
	defer ticker.Stop()
	defer review.Stop()

	// It has a thread to itself, in the router's namespace.
	err := r.kernel.Within(func() error {
		for {
			select {
			case <-r.stop:
				return nil
			case <-r.linksChanged:
				r.whileRunning(r.locked(r.followLinks))
			case <-ticker.C:
				r.whileRunning(r.locked(r.followLinks, r.warnOfCarriers, r.countQdiscDrops))
			case <-review.C:
				r.whileRunning(func() { review.Reset(r.review()) })
			}
		}
	})
	if err != nil {
		r.log.Error("cannot follow the interfaces and the kernel's policy", "error", err)
	}
}

// whileRunning makes a change, unless the router has stopped.
func (r *Router) whileRunning(change func()) {
	r.changing.Lock()
	defer r.changing.Unlock()
	if r.last == nil {
		change()
	}
}

// locked returns a function that does some tasks with mu held.
func (r *Router) locked(tasks ...func()) func() {
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, task := range tasks {
			task()
		}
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

// note counts a transit packet.
func (s *carrierStats) note(p *port.Packet) {
	if p.Meta.Carried {
		s.own++
	} else {
		s.none++
	}
}

// warnOfCarriers says when a neighbour seems to be configured differently.
func (r *Router) warnOfCarriers() {
	const enough = 3 // packets, to tell that none has a carrier

	for i, seen := range r.pipeline.carrierStats() {
		port := r.pipeline.config.Ports[i]
		theirs := "none"
		switch p := r.port(i); {
		case seen.other.Type != CarrierNone:
			theirs = describeCarrier(seen.other)
		case seen.own > 0:
			p.agreed = port.Carrier
			continue
		case port.Carrier.Type == CarrierNone || seen.none < enough || p.agreed == port.Carrier:
			continue
		}

		// A host can make it say so, but only once for each kind of carrier.
		kind := fmt.Sprint(port.Carrier, seen.other.Type)
		if p := r.port(i); !p.warned[kind] {
			p.warned[kind] = true
			r.log.Warn("carrier mismatch: the neighbour is configured differently, so counts are lost",
				"port", port.Name, "ours", describeCarrier(port.Carrier), "theirs", theirs, "remedy", "give both ends of the link the same carrier")
		}
	}
}

func describeCarrier(c Carrier) string {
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
			for i, seen := range w.classifier.carriers {
				all[i].own, all[i].none = all[i].own+seen.own, all[i].none+seen.none
			}
			clear(w.classifier.carriers)
		})
	}
	return all
}

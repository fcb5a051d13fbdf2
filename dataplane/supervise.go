//go:build linux

package dataplane

import (
	"cmp"
	"fmt"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
)

// supervise runs the router's periodic and event-driven tasks. They block or log, so the
// stages cannot do them.
func (r *Router) supervise() {
	defer close(r.stopped)
	ticker, resurvey := time.NewTicker(time.Second), time.NewTimer(time.Second)
	defer ticker.Stop()
	defer resurvey.Stop()

	// The loop has a thread to itself, in the router's namespace.
	err := r.kernel.Within(func() error {
		for {
			select {
			case <-r.stop:
				return nil
			case <-r.linksChanged:
				r.whileRunning(r.locked(r.followLinks))
			case <-ticker.C:
				r.whileRunning(r.locked(r.followLinks, r.warnOfCarriers, r.countQdiscDrops, r.collectWarnings))
			case <-resurvey.C:
				r.whileRunning(func() { resurvey.Reset(r.resurvey()) })
			}
		}
	})
	if err != nil {
		r.log.Error("cannot follow the interfaces and the kernel's policy", "error", err)
	}
}

// whileRunning calls change with the lock for changes held, unless the router has stopped.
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

// signalLinkChange makes the supervisor call followLinks soon. It does not block.
func (r *Router) signalLinkChange() {
	select {
	case r.linksChanged <- struct{}{}:
	default:
	}
}

// carrierStats count which carriers have arrived on a port since the last reading.
type carrierStats struct {
	own, none int     // transit packets with the port's carrier, and with none
	other     Carrier // the latest carrier seen that differs from the port's
}

// count records whether a transit packet came with the port's carrier.
func (s *carrierStats) count(p *port.Packet) {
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
			p.confirmed = port.Carrier
			continue
		case port.Carrier.Type == CarrierNone || seen.none < enough || p.confirmed == port.Carrier:
			continue
		}

		r.port(i).mismatch = carrierMismatch{ours: port.Carrier, theirs: theirs, seen: time.Now()}

		// Any host can provoke this warning, so it is logged only once for each kind of
		// carrier.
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

// carrierStats returns each port's carrierStats, and resets them.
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

package dataplane

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/afpacket"
	"github.com/prorata-router/prorata/dataplane/internal/tun"
)

// supervise does what the stages may not, since it blocks or logs.
func (r *Router) supervise() {
	defer close(r.stopped)
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()

	for {
		chore := r.followLinks
		select {
		case <-r.stop:
			return
		case <-r.linksChanged:
		case <-ticker.C:
			chore = func() {
				r.followLinks()
				r.warnOfCarriers()
			}
		}
		r.changing.Lock()
		r.mu.Lock()
		if r.last == nil {
			chore()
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

// followLinks moves each port to the interface that has its name now.
func (r *Router) followLinks() {
	for i, link := range r.mirror.Table().Links {
		name := r.pipeline.config.Ports[i].Name
		var moved bool
		var err error

		switch p := r.ports[name]; device := p.device.(type) {
		case *tun.Port:
			if moved, err = device.Revive(); moved {
				r.pipeline.engines[receiveStage].Wake()
			}
		case *afpacket.Port:
			if link.Index == 0 && p.index != 0 {
				r.log.Warn("the port's interface is gone; waiting for one of that name", "port", name)
			}
			if moved = link.Index != 0 && !device.BoundTo(link.Index); moved {
				err = device.Bind(link.Index)
			}
			p.index = link.Index
		}

		switch {
		case errors.Is(err, unix.ENODEV): // it has gone again, and the mirror is about to say so
		case err != nil:
			r.log.Error("cannot follow the port to its new interface", "port", name, "error", err)
		case moved:
			r.log.Info("the port's interface is back", "port", name)
		}
	}
}

// A sighting is what a port has seen of its neighbour's carrier since it was
// last asked.
type sighting struct {
	own, none int     // transit packets with the port's carrier, and with none
	other     Carrier // the latest of another kind
}

// warnOfCarriers says when a neighbour seems to be configured differently.
func (r *Router) warnOfCarriers() {
	const enough = 3 // packets, to tell that none has a carrier

	for i, seen := range r.pipeline.sightings() {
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

// sightings returns each port's, and starts them anew.
func (p *pipeline) sightings() []sighting {
	all := make([]sighting, len(p.ports))
	p.engines[receiveStage].Do(func() {
		for i := range all {
			all[i].other, p.receiver.foreign[i] = p.receiver.foreign[i], Carrier{}
		}
	})
	p.engines[classifyStage].Do(func() {
		for i, seen := range p.classifier.seen {
			all[i].own, all[i].none = seen.own, seen.none
		}
		clear(p.classifier.seen)
	})
	return all
}

//go:build linux

package dataplane

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
)

// mismatchMemory is how long the warning of a carrier mismatch outlasts the last packet that showed it.
const mismatchMemory = 10 * time.Second

// A carrierWatch tells when a port's neighbour seems to be configured with another carrier.
type carrierWatch struct{ byPort map[string]*carrierState }

// A carrierState is that of one port, for as long as its own carrier stays the same.
type carrierState struct {
	ours      Carrier
	confirmed bool   // both ends have been seen to use it
	theirs    string // at the latest mismatch
	latest    time.Time

	// Any host can provoke the warning, so it is logged only once for each type of carrier.
	logged map[CarrierType]bool
}

// update takes what has arrived on each port since the last call, and returns the warnings
// that hold.
func (c *carrierWatch) update(log *slog.Logger, ports []Port, seen []pipeline.CarriersSeen) (warnings []forward.Warning) {
	const remedy = "give both ends of the link the same carrier"

	before := c.byPort
	c.byPort = map[string]*carrierState{}
	for i, p := range ports {
		s := before[p.Name]
		if s == nil || s.ours != p.Carrier {
			s = &carrierState{ours: p.Carrier, logged: map[CarrierType]bool{}}
		}
		c.byPort[p.Name] = s

		if other := seen[i].Other; s.showsMismatch(seen[i]) {
			if s.theirs, s.latest = describeCarrier(other), time.Now(); !s.logged[other.Type] {
				s.logged[other.Type] = true
				log.Warn("carrier mismatch: the neighbour is configured differently, so counts are lost",
					"port", p.Name, "ours", describeCarrier(s.ours), "theirs", s.theirs, "remedy", remedy)
			}
		}
		if time.Since(s.latest) < mismatchMemory {
			problem := "carrier mismatch: this port has " + describeCarrier(s.ours) + " and its neighbour " + s.theirs + ", so counts are lost"
			warnings = append(warnings, forward.Warning{Port: p.Name, Problem: problem, Remedy: remedy})
		}
	}
	return warnings
}

func (s *carrierState) showsMismatch(seen pipeline.CarriersSeen) bool {
	const enough = 3 // packets, to tell that none has a carrier

	if seen.Other.Type != CarrierNone {
		return true
	}
	s.confirmed = s.confirmed || seen.Own > 0
	return s.ours.Type != CarrierNone && seen.None >= enough && !s.confirmed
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

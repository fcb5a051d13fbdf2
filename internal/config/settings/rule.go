package settings

import (
	"cmp"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
)

// A Rule classifies, re-marks or meters the traffic that comes in at an edge. Of a port's
// rules, the first that matches a packet applies.
type Rule struct {
	Match Match

	// Class moves the packet to that class. Unless it already has one of the class's
	// codepoints, it gets the first. Mark sets the codepoint directly. At most one of the
	// two may be set.
	Class string
	Mark  *dscp.Codepoint

	Meter *Meter // applied after Class or Mark
}

// A Meter holds a rule's traffic to a rate, in IP bytes. It is the srTCM of RFC
// 2697, or with a PeakRate the trTCM of RFC 2698.
type Meter struct {
	Rate  aqm.Rate
	Burst int // bytes; by default 100 ms of the rate, and 10,000 or more

	ExcessBurst int // bytes, without a PeakRate

	PeakRate  aqm.Rate
	PeakBurst int // bytes; the default is as for Burst

	// Yellow and Red name the class that packets of that colour move to, or are Drop. By
	// default yellow packets move to the default class, and red ones are treated like
	// yellow ones. No packet moves to a better class than its own.
	Yellow, Red string
}

// Drop is the value of Meter.Yellow or Meter.Red that drops the packets.
const Drop = "drop"

func (r Rule) withDefaults(defaultClass string) Rule {
	if r.Meter == nil {
		return r
	}
	burst := func(rate aqm.Rate) int { return int(max(rate.Bytes(100*time.Millisecond), 10_000)) }
	m := *r.Meter
	m.Burst = cmp.Or(m.Burst, burst(m.Rate))
	if m.PeakRate != 0 {
		m.PeakBurst = cmp.Or(m.PeakBurst, burst(m.PeakRate))
	}
	m.Yellow = cmp.Or(m.Yellow, defaultClass)
	m.Red = cmp.Or(m.Red, m.Yellow)
	r.Meter = &m
	return r
}

func (r Rule) validate(classes []string) error {
	known := func(setting, class string, others ...string) error {
		if choices := slices.Concat(classes, others); class != "" && !slices.Contains(choices, class) {
			return invalid(setting, "unknown class; use one of %q", choices)
		}
		return nil
	}
	if err := cmp.Or(known("class", r.Class), known("match.class", r.Match.Class), within("match", r.Match.validate())); err != nil {
		return err
	}
	switch {
	case r.Mark != nil && r.Class != "":
		return invalid("mark", "the codepoint decides the class; give either a class or a mark")
	case r.Mark != nil && *r.Mark > dscp.MaxCodepoint:
		return invalid("mark", "out of range; use 0 to %d", dscp.MaxCodepoint)
	case r.Meter == nil:
		return nil
	}
	return within("meter", cmp.Or(r.Meter.validate(), known("yellow", r.Meter.Yellow, Drop), known("red", r.Meter.Red, Drop)))
}

func (m *Meter) validate() error {
	const fullPacket = hdr.EthernetMTU
	switch {
	case m.Rate <= 0:
		return invalid("rate", "out of range; use a rate above 0, such as 10Mbit")
	case m.Burst < fullPacket:
		return invalid("burst", "no full-sized packet would ever pass; use %d bytes or more", fullPacket)
	case m.PeakRate != 0 && m.PeakRate < m.Rate:
		return invalid("peak_rate", "below the rate of %v; raise it", m.Rate)
	case m.PeakRate != 0 && m.PeakBurst < fullPacket:
		return invalid("peak_burst", "no full-sized packet would ever pass; use %d bytes or more", fullPacket)
	case m.PeakRate == 0 && m.PeakBurst != 0:
		return invalid("peak_burst", "needs a peak_rate; add one, or use excess_burst")
	case m.ExcessBurst < 0 || m.PeakRate != 0 && m.ExcessBurst != 0:
		return invalid("excess_burst", "is for a meter without a peak_rate; use peak_burst")
	}
	return nil
}

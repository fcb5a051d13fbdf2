//go:build linux

package dataplane

import (
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/stats"
)

// noClass is in place of a class that a rule does not name, or that is Drop.
const noClass = -1

// An edgeRule is a Rule with its names looked up.
type edgeRule struct {
	Rule
	matchClass, class int
	meter             *dscp.Meter
	demoted           [dscp.Red + 1]int // the class for yellow and for red
}

func newEdgeRules(config Config, rules []Rule) []edgeRule {
	class := func(name string) int { return slices.Index(config.classNames(), name) }

	var compiled []edgeRule
	for _, rule := range rules {
		r := edgeRule{Rule: rule, matchClass: class(rule.Match.Class), class: class(rule.Class)}
		if m := rule.Meter; m != nil {
			committed := dscp.Bucket{BytesPerSecond: m.Rate.Bytes(time.Second), Bytes: float64(m.Burst)}
			r.meter = dscp.NewSingleRate(committed, float64(m.ExcessBurst))
			if m.PeakRate != 0 {
				r.meter = dscp.NewTwoRate(committed, dscp.Bucket{BytesPerSecond: m.PeakRate.Bytes(time.Second), Bytes: float64(m.PeakBurst)})
			}
			r.demoted[dscp.Yellow], r.demoted[dscp.Red] = class(m.Yellow), class(m.Red)
		}
		compiled = append(compiled, r)
	}
	return compiled
}

// condition applies the first rule that matches, all but its meter. That waits
// until a super-packet has been split.
func (c *classifier) condition(p *port.Packet) {
	rules, ip := c.faces[p.Meta.In].rules, hdr.IP(p.Bytes())
	for i := range rules {
		rule := &rules[i]
		if rule.matchClass != noClass && rule.matchClass != int(p.Meta.Class) || !rule.Match.holdsFor(ip) {
			continue
		}
		if rule.Mark != nil {
			ip.SetDSCP(uint8(*rule.Mark))
			p.Meta.Class = uint8(c.classes.Class(*rule.Mark))
		} else if rule.class != noClass {
			c.moveToClass(p, rule.class)
		}
		if rule.meter != nil {
			p.Meta.Rule = uint16(i + 1)
		}
		return
	}
}

func (m *Match) holdsFor(ip hdr.IP) bool {
	if m.From.IsValid() && !m.From.Contains(ip.Source()) || m.To.IsValid() && !m.To.Contains(ip.Destination()) {
		return false
	}
	protocol, from, to := ip.Ports()
	return (m.Protocol == 0 || m.Protocol == protocol) && m.FromPort.has(from) && m.ToPort.has(to) && (m.Port.has(from) || m.Port.has(to))
}

func (r PortRange) has(port uint16) bool { return r.Last == 0 || port >= r.First && port <= r.Last }

// moveToClass re-marks a packet, so that routers further along agree.
func (c *classifier) moveToClass(p *port.Packet, class int) {
	if int(p.Meta.Class) != class {
		p.Meta.Class = uint8(class)
		hdr.IP(p.Bytes()).SetDSCP(uint8(c.codepoints[class]))
	}
}

// police meters a packet, and reports whether it goes on.
func (c *classifier) police(p *port.Packet) bool {
	rule := &c.faces[p.Meta.In].rules[p.Meta.Rule-1]
	colour := rule.meter.Mark(p.Meta.Arrival, p.Len())
	c.ports[p.Meta.In].Metered[colour]++

	switch {
	case colour == dscp.Green:
	case rule.demoted[colour] == noClass:
		c.drop(p, p.Meta.In, stats.Policed)
		return false
	case !c.traits[rule.demoted[colour]].beats(&c.traits[p.Meta.Class]):
		c.moveToClass(p, rule.demoted[colour])
	}
	return true
}

// beats reports whether a move from the other class to this one is pure gain.
func (c *Class) beats(other *Class) bool { return c.Loss < other.Loss && c.Delay <= other.Delay }

//go:build linux

package dataplane

import (
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// noClass is the class index for a rule that names no class, and for Drop.
const noClass = -1

// An edgeRule is a Rule with its names looked up.
type edgeRule struct {
	Rule
	matchClass, class int
	meter             *dscp.Meter
	demoted           [dscp.Red + 1]int // the class for yellow and for red
	matched           uint64            // packets
}

// edgeRules classify, re-mark and meter the traffic that comes in at edge ports. RFC 2475
// calls this traffic conditioning.
type edgeRules struct {
	*counters
	byPort     [][]edgeRule
	classes    []Class
	classMap   dscp.Map
	codepoints []dscp.Codepoint // by class
}

func newEdgeRules(config Config, own *counters) edgeRules {
	e := edgeRules{counters: own, classes: config.Classes, classMap: settings.ClassMap(config), codepoints: settings.FirstCodepoints(config)}
	for _, p := range config.Ports {
		var rules []edgeRule
		for _, rule := range p.Rules {
			rules = append(rules, newEdgeRule(rule, settings.ClassNames(config)))
		}
		e.byPort = append(e.byPort, rules)
	}
	return e
}

func newEdgeRule(rule Rule, classNames []string) edgeRule {
	class := func(name string) int { return slices.Index(classNames, name) }

	r := edgeRule{Rule: rule, matchClass: class(rule.Match.Class), class: class(rule.Class)}
	if m := rule.Meter; m != nil {
		committed := dscp.Bucket{BytesPerSecond: m.Rate.Bytes(time.Second), Bytes: float64(m.Burst)}
		r.meter = dscp.NewSingleRate(committed, float64(m.ExcessBurst))
		if m.PeakRate != 0 {
			r.meter = dscp.NewTwoRate(committed, dscp.Bucket{BytesPerSecond: m.PeakRate.Bytes(time.Second), Bytes: float64(m.PeakBurst)})
		}
		r.demoted[dscp.Yellow], r.demoted[dscp.Red] = class(m.Yellow), class(m.Red)
	}
	return r
}

// apply applies the first rule that matches a packet, as applyRule does.
func (e *edgeRules) apply(p *port.Packet) (metered *edgeRule) {
	rules := e.byPort[p.Meta.In]
	for i := range rules {
		if rule := &rules[i]; (rule.matchClass == noClass || rule.matchClass == int(p.Meta.Class)) && matches(&rule.Match, p.Bytes()) {
			return e.applyRule(p, i)
		}
	}
	return nil
}

// applyRule applies rule i of a packet's input port, except for its meter. If the rule has
// a meter, it is returned, and the caller calls police for each segment.
func (e *edgeRules) applyRule(p *port.Packet, i int) (metered *edgeRule) {
	rules := e.byPort[p.Meta.In]
	if i < 0 || i >= len(rules) {
		return nil
	}
	rule := &rules[i]
	rule.matched += p.Meta.Segments()
	if rule.Mark != nil {
		hdr.IP(p.Bytes()).SetDSCP(uint8(*rule.Mark))
		p.Meta.Class = uint8(e.classMap.Class(*rule.Mark))
	} else if rule.class != noClass {
		e.moveToClass(p, rule.class)
	}
	if rule.meter == nil {
		return nil
	}
	return rule
}

// report adds the rules' counters to a snapshot.
func (e *edgeRules) report(s *stats.Snapshot) {
	for i, rules := range e.byPort {
		if s.Ports[i].Matched == nil && len(rules) > 0 {
			s.Ports[i].Matched = make([]uint64, len(rules))
		}
		for j := range rules {
			s.Ports[i].Matched[j] += rules[j].matched
		}
	}
}

func matches(m *Match, ip hdr.IP) bool {
	if m.From.IsValid() && !m.From.Contains(ip.Source()) || m.To.IsValid() && !m.To.Contains(ip.Destination()) {
		return false
	}
	protocol, from, to := ip.Ports()
	return (m.Protocol == 0 || m.Protocol == protocol) && inRange(m.FromPort, from) && inRange(m.ToPort, to) && (inRange(m.Port, from) || inRange(m.Port, to))
}

func inRange(r PortRange, port uint16) bool { return r.Last == 0 || port >= r.First && port <= r.Last }

// moveToClass re-marks a packet, so that routers further along agree.
func (e *edgeRules) moveToClass(p *port.Packet, class int) {
	if int(p.Meta.Class) != class {
		p.Meta.Class = uint8(class)
		hdr.IP(p.Bytes()).SetDSCP(uint8(e.codepoints[class]))
	}
}

// police meters a packet, and reports whether it goes on.
func (e *edgeRules) police(p *port.Packet, rule *edgeRule) bool {
	colour := rule.meter.Mark(p.Meta.Arrival, p.Len())
	e.ports[p.Meta.In].Metered[colour]++

	switch {
	case colour == dscp.Green:
	case rule.demoted[colour] == noClass:
		e.drop(p, p.Meta.In, stats.Policed)
		return false
	case !isBetterClass(&e.classes[rule.demoted[colour]], &e.classes[p.Meta.Class]):
		e.moveToClass(p, rule.demoted[colour])
	}
	return true
}

// isBetterClass reports whether c has less loss than other, and no more delay. A meter
// never moves a packet to such a class.
func isBetterClass(c *Class, other *Class) bool { return c.Loss < other.Loss && c.Delay <= other.Delay }

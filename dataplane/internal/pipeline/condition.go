//go:build linux

package pipeline

import (
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// noClass is the class index for a rule that names no class, and for Drop.
const noClass = -1

// A Rule is an edge rule with its names looked up.
type Rule struct {
	*link.Rule
	matchClass, class int
	demoted           [dscp.Red + 1]int // the class for yellow and for red
	matched           uint64            // packets, in this stage
}

// edgeRules classify, re-mark and meter the traffic that comes in at edge ports. RFC 2475
// calls this traffic conditioning.
type edgeRules struct {
	*account.Counters
	byPort     [][]Rule
	classes    []settings.Class
	codepoints []dscp.Codepoint // by class
}

func newEdgeRules(s *stages, counters *account.Counters) edgeRules {
	e := edgeRules{Counters: counters, classes: s.Config.Classes, codepoints: settings.FirstCodepoints(s.Config)}
	names := settings.ClassNames(s.Config)
	class := func(name string) int { return slices.Index(names, name) }

	for _, l := range s.links {
		rules := make([]Rule, len(l.Rules))
		for i := range rules {
			configured := &l.Rules[i].Settings
			rules[i] = Rule{Rule: &l.Rules[i], matchClass: class(configured.Match.Class), class: class(configured.Class)}
			if m := configured.Meter; m != nil {
				rules[i].demoted[dscp.Yellow], rules[i].demoted[dscp.Red] = class(m.Yellow), class(m.Red)
			}
		}
		e.byPort = append(e.byPort, rules)
	}
	return e
}

// find returns the index of the first rule that matches a packet, or -1.
func (e *edgeRules) find(p *port.Packet) int {
	rules := e.byPort[p.Meta.In]
	for i := range rules {
		if rule := &rules[i]; (rule.matchClass == noClass || rule.matchClass == int(p.Meta.Class)) && matches(&rule.Settings.Match, p.Bytes()) {
			return i
		}
	}
	return -1
}

// ApplyRules applies the first rule of a packet's input port that matches it, except for its
// meter. If the rule has a meter, it is returned, and the caller gives it to [Output.Split] or
// [Output.Police].
func (o *Output) ApplyRules(p *port.Packet) (metered *Rule) {
	if !o.ports[p.Meta.In].hasRules {
		return nil
	}
	return o.applyRule(p, o.rules.find(p))
}

// Police meters a packet, and reports whether it goes on.
func (o *Output) Police(p *port.Packet, metered *Rule) bool { return o.rules.police(p, metered) }

func (o *Output) applyRule(p *port.Packet, i int) (metered *Rule) {
	if i < 0 {
		return nil
	}
	rule := &o.rules.byPort[p.Meta.In][i]
	rule.matched += p.Meta.Segments()
	if mark := rule.Settings.Mark; mark != nil {
		hdr.IP(p.Bytes()).SetDSCP(uint8(*mark))
		p.Meta.Class = uint8(o.classes.Class(*mark))
	} else if rule.class != noClass {
		o.rules.moveToClass(p, rule.class)
	}
	if rule.Meter == nil {
		return nil
	}
	return rule
}

// report adds the rules' counters to a snapshot.
func (e *edgeRules) report(s *stats.Snapshot) {
	for i, rules := range e.byPort {
		for j := range rules {
			s.Ports[i].Matched[j] += rules[j].matched
		}
	}
}

// moveCountsToLinks is for a stage that has stopped.
func (e *edgeRules) moveCountsToLinks() {
	for _, rules := range e.byPort {
		for i := range rules {
			rules[i].Matched, rules[i].matched = rules[i].Matched+rules[i].matched, 0
		}
	}
}

func matches(m *settings.Match, ip hdr.IP) bool {
	if m.From.IsValid() && !m.From.Contains(ip.Source()) || m.To.IsValid() && !m.To.Contains(ip.Destination()) {
		return false
	}
	protocol, from, to := ip.Ports()
	return (m.Protocol == 0 || m.Protocol == protocol) && inRange(m.FromPort, from) && inRange(m.ToPort, to) && (inRange(m.Port, from) || inRange(m.Port, to))
}

func inRange(r settings.PortRange, port uint16) bool {
	return r.Last == 0 || port >= r.First && port <= r.Last
}

// moveToClass re-marks a packet, so that routers further along agree.
func (e *edgeRules) moveToClass(p *port.Packet, class int) {
	if int(p.Meta.Class) != class {
		p.Meta.Class = uint8(class)
		hdr.IP(p.Bytes()).SetDSCP(uint8(e.codepoints[class]))
	}
}

// police meters a packet, and reports whether it goes on.
func (e *edgeRules) police(p *port.Packet, rule *Rule) bool {
	colour := rule.Meter.Mark(p.Meta.Arrival, port.Length(p))
	e.Ports[p.Meta.In].Metered[colour]++

	switch {
	case colour == dscp.Green:
	case rule.demoted[colour] == noClass:
		e.Drop(p, p.Meta.In, stats.Policed)
		return false
	case !isBetterClass(&e.classes[rule.demoted[colour]], &e.classes[p.Meta.Class]):
		e.moveToClass(p, rule.demoted[colour])
	}
	return true
}

// isBetterClass reports whether c has less loss than other, and no more delay. A meter
// never moves a packet to such a class.
func isBetterClass(c, other *settings.Class) bool {
	return c.Loss < other.Loss && c.Delay <= other.Delay
}

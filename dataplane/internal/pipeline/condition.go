//go:build linux

package pipeline

import (
	"net/netip"
	"slices"

	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/match"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// noClass is the class index for a rule that names no class, and for Drop.
const noClass = -1

// A Rule is an edge rule with its names looked up.
type Rule struct {
	*link.Rule
	class   int
	demoted [dscp.Red + 1]int // the class for yellow and for red
	matched uint64            // packets, in this stage
}

// edgeRules classify, re-mark and meter the traffic that comes in at edge ports. RFC 2475
// calls this traffic conditioning.
type edgeRules struct {
	*account.Counters
	byPort     [][]Rule
	matchers   []*match.Matcher // by port
	classes    []settings.Class
	codepoints []dscp.Codepoint // by class
}

func newEdgeRules(s *stages, counters *account.Counters) edgeRules {
	e := edgeRules{Counters: counters, matchers: s.matchers, classes: s.Config.Classes, codepoints: settings.FirstCodepoints(s.Config)}
	names := settings.ClassNames(s.Config)
	class := func(name string) int { return slices.Index(names, name) }

	for _, l := range s.links {
		rules := make([]Rule, len(l.Rules))
		for i := range rules {
			configured := &l.Rules[i].Settings
			rules[i] = Rule{Rule: &l.Rules[i], class: class(configured.Class)}
			if m := configured.Meter; m != nil {
				rules[i].demoted[dscp.Yellow], rules[i].demoted[dscp.Red] = class(m.Yellow), class(m.Red)
			}
		}
		e.byPort = append(e.byPort, rules)
	}
	return e
}

func newMatchers(config settings.Config) (byPort []*match.Matcher) {
	for _, p := range config.Ports {
		byPort = append(byPort, match.New(p.Rules, settings.ClassNames(config)))
	}
	return byPort
}

// findRule returns the first rule of a packet's input port that matches it, or nil.
func (o *Output) findRule(p *port.Packet) *Rule {
	ip, matcher, context := hdr.IP(p.Bytes()), o.rules.matchers[p.Meta.In], match.Context{Class: p.Meta.Class}
	if p.Meta.IsHeld {
		context.FWMark = port.HeldOf(p).Mark
	}
	if matcher.TestsMAC() {
		// The kernel does not name the sender of a packet that leaves by PPP.
		if context.Sender, context.Receiver = sender(p), o.neighbour(ip.Destination()); context.Sender == (hdr.MAC{}) {
			context.Sender = o.neighbour(ip.Source())
		}
	}
	if i := matcher.First(ip, context); i >= 0 {
		return &o.rules.byPort[p.Meta.In][i]
	}
	return nil
}

// neighbour returns the MAC address of the host with an address, if it is on a port's link.
func (o *Output) neighbour(address netip.Addr) hdr.MAC {
	for i := range o.Table.Links {
		if n := o.Table.Links[i].Neighbours[address]; n != nil {
			return n.MAC
		}
	}
	return hdr.MAC{}
}

// sender reads the source of a packet's Ethernet header, which is still in its buffer.
func sender(p *port.Packet) hdr.MAC {
	stripped := p.Offset() - microengine.Headroom
	frame := p.Prepend(stripped)
	p.Strip(stripped)
	return hdr.MAC(frame[len(hdr.MAC{}):])
}

// ApplyRules applies the first rule of a packet's input port that matches it, except for its
// meter. If the rule has a meter, it is returned, and the caller gives it to [Output.Split] or
// [Output.Police].
func (o *Output) ApplyRules(p *port.Packet) (metered *Rule) {
	if !o.ports[p.Meta.In].hasRules || p.Meta.Shaped {
		return nil
	}
	return o.applyRule(p)
}

// Police meters a packet, and reports whether it goes on.
func (o *Output) Police(p *port.Packet, metered *Rule) bool { return o.rules.police(p, metered) }

func (o *Output) applyRule(p *port.Packet) (metered *Rule) {
	rule := o.findRule(p)
	if rule == nil {
		return nil
	}
	rule.matched += p.Meta.Segments()
	if o.remark(p, rule); rule.Meter == nil {
		return nil
	}
	return rule
}

// RemarkAgain is for a packet that has met its port's rules at the ingress, where it could not
// be changed. The rule neither counts nor meters it a second time.
func (o *Output) RemarkAgain(p *port.Packet) {
	if rule := o.findRule(p); rule != nil {
		o.remark(p, rule)
	}
}

func (o *Output) remark(p *port.Packet, rule *Rule) {
	if mark := rule.Settings.Mark; mark != nil {
		hdr.IP(p.Bytes()).SetDSCP(uint8(*mark))
		p.Meta.Class = uint8(o.classes.Class(*mark))
	} else if rule.class != noClass {
		o.rules.moveToClass(p, rule.class)
	}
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

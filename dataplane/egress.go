//go:build linux

package dataplane

import (
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// egress takes the place of routing where the kernel forwards. The kernel has already
// chosen the port and the link addresses, and has lowered the TTL. The packet's tag says
// which edge rule it matched.
type egress struct {
	*counters
	*view
	classes  *dscp.Map
	icmp     *icmpSender
	rules    *edgeRules
	splitter *splitter
	carriers []carrierStats // by port
}

// pass classifies a packet, applies its edge rule, and sends it on to the queue.
func (e *egress) pass(p *port.Packet) {
	ip, out := hdr.IP(p.Bytes()), int(p.Meta.Out)
	p.Meta.Class, p.Meta.Flow = classOf(ip, e.classes), ip.FlowHash()
	longest, validOffload := e.splitter.planSegments(p)

	// The kernel has fitted the packet to the interface, but knows nothing of the carrier.
	mtu := e.view.ports[out].mtuFor(ip, 0)
	switch {
	case !validOffload:
		e.drop(p, p.Meta.In, stats.BadOffload)
		return
	case longest > mtu && !ip.CanFragment():
		e.icmp.send(p, hdr.TooBig, mtu)
		e.drop(p, p.Meta.Out, stats.TooBig)
		return
	}

	var metered *edgeRule
	if p.Meta.Tag != 0 {
		e.carriers[p.Meta.In].count(p)
		metered = e.rules.applyRule(p, p.Meta.Tag.Rule())
	}
	e.splitter.send(p, fib.NextHop{Port: out}, mtu, metered)
}

// kernelMatches returns the conditions of a port's edge rules, for the kernel to test.
func kernelMatches(c Config, p Port) (matches []kernel.Match) {
	classes := settings.ClassMap(c)
	for _, rule := range p.Rules {
		m := rule.Match
		match := kernel.Match{
			From: m.From, To: m.To, Protocol: m.Protocol,
			FromPort: [2]uint16{m.FromPort.First, m.FromPort.Last},
			ToPort:   [2]uint16{m.ToPort.First, m.ToPort.Last},
			Port:     [2]uint16{m.Port.First, m.Port.Last},
		}
		if m.Class != "" {
			match.Codepoints = []uint8{}
			for codepoint := range uint8(dscp.MaxCodepoint + 1) {
				if c.Classes[classes.Class(dscp.Codepoint(codepoint))].Name == m.Class {
					match.Codepoints = append(match.Codepoints, codepoint)
				}
			}
		}
		matches = append(matches, match)
	}
	return matches
}

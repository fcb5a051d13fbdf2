//go:build linux

package lab

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
)

// A ledger is where the hosts count one flow. Only its sender's goroutine
// touches it until the run is over.
type ledger struct {
	*scenario.Flow
	scenario *scenario.Scenario
	parts    []*result.FlowOutcome // by class of the flow

	out, in *namespaces.Interface
	path    []scenario.Hop
	delay   time.Duration // of the links, without their queues
	quiet   time.Duration // without an arrival for this long, no more will come
}

func (n *Network) newLedger(parts []*result.FlowOutcome, flow *scenario.Flow) *ledger {
	l := &ledger{Flow: flow, scenario: n.Scenario, parts: parts, quiet: namespaces.QuietTime}
	l.out, l.in, l.path = n.ends(flow)

	frame := float64(largestFrame(n.Scenario))
	for _, hop := range l.path {
		link := n.Scenario.Links[hop.Link]
		if l.delay += link.Delay; link.Rate != 0 {
			l.quiet += time.Duration(frame / link.Rate.Bytes(time.Nanosecond))
		}
	}
	l.quiet += l.delay
	return l
}

// window returns the one in which a packet sent at a time counts, or uncounted.
func (l *ledger) window(at time.Duration) uint16 {
	if at < l.scenario.WarmUp || at >= l.scenario.Duration {
		return uncounted
	}
	return uint16((at - l.scenario.WarmUp) / l.scenario.Window)
}

func (l *ledger) count(part int, window uint16, t result.Tally) {
	if part < len(l.parts) && int(window) < len(l.parts[part].Windows) {
		l.parts[part].Add(t)
		l.parts[part].Windows[window].Add(t)
	}
}

func (l *ledger) sent(part int, window uint16) { l.count(part, window, result.Tally{Sent: 1}) }

func (l *ledger) delivered(part int, window uint16, frame int, tos uint8, delay time.Duration) {
	t := result.Tally{Delivered: 1, Bytes: uint64(frame), Delay: float64(delay), Wait: float64(max(delay-l.delay, 0))}
	if aqm.ECN(tos)&aqm.CE == aqm.CE {
		t.Marked = 1
	}
	l.count(part, window, t)
}

// tos returns the TOS byte of one of the flow's classes.
func (l *ledger) tos(part int) uint8 {
	tos := uint8(l.scenario.Codepoint(l.Classes[part])) << 2
	if l.ECN && l.Source != scenario.IperfTCP { // which sets those bits itself
		tos |= uint8(aqm.ECT0)
	}
	return tos
}

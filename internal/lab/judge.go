//go:build linux

package lab

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/stats"
)

// How much of the machine's doing is too much.
const (
	maxUnsent    = 0.03 // of the packets that were due
	maxStrayLoss = 0.01 // of the packets lost
	fullLink     = 0.9  // of its rate; TCP that fills none, and loses nothing, was held back elsewhere

	slowStartTrips = 30
	largeWindow    = 1 << 20 // bytes

	lateStart = time.Second
)

// judge notes what the outcome should not be trusted for.
func (r *round) judge(n *Network, counters growths) {
	live := r.outcome.Live
	if live.Interrupted {
		live.Warnings = append(live.Warnings, fmt.Sprintf("The run was interrupted after %v of %v. The figures are for that time.",
			r.outcome.Scenario.Duration, n.Scenario.Duration))
	}

	symptoms := slices.Concat(r.unsent(), r.strayLoss(n, counters))
	for _, f := range r.iperfs {
		symptoms = append(symptoms, f.heldBack(r.outcome)...)

		switch start, _ := n.Scenario.Span(f.Flow); {
		case f.first.IsZero() && start < r.outcome.Scenario.Duration:
			live.Warnings = append(live.Warnings, fmt.Sprintf(
				"Flow %s never began, since iperf3 did not connect in time. Start it before the congestion, or run for longer.", f.Name))
		case !f.first.IsZero() && f.first.Sub(f.start) > max(start+lateStart, n.Scenario.WarmUp):
			live.Warnings = append(live.Warnings, fmt.Sprintf(
				"Flow %s began %v late, since iperf3 had to connect over a slow or congested path. Start it before the congestion, or lengthen the warm-up.",
				f.Name, (f.first.Sub(f.start)-start).Round(100*time.Millisecond)))
		}
	}
	if live.MachineBound = len(symptoms) > 0; live.MachineBound {
		live.Warnings = append(live.Warnings, "The machine, not a link, was the bottleneck: "+strings.Join(symptoms, "; ")+
			". Lower the rates of the links and the flows, or give the lab more cores.")
	}
}

func (r *round) unsent() []string {
	b := r.builtIn
	skipped := float64(b.skipped) / float64(max(b.due, 1))
	if share := b.unreached + (1-b.unreached)*skipped; share > maxUnsent {
		return []string{fmt.Sprintf("the generator fell behind, and left %.0f%% of its packets unsent", 100*share)}
	}
	return nil
}

// strayLoss looks for packets that were lost outside the shaped links' queues.
func (r *round) strayLoss(n *Network, counters growths) (symptoms []string) {
	var lost uint64
	for _, flow := range r.outcome.Flows {
		lost += flow.Sent - flow.Delivered
	}
	matters := func(packets uint64) bool { return float64(packets) > maxStrayLoss*float64(lost) }

	var dropped uint64
	var routers []string
	for _, node := range n.Nodes {
		if packets := node.overrun(counters[node.Node]); packets > 0 {
			dropped, routers = dropped+packets, append(routers, node.Name)
		}
	}
	if matters(dropped) {
		symptoms = append(symptoms, fmt.Sprintf("%s lost %d packets outside the links' queues", strings.Join(routers, ", "), dropped))
	}

	missed := r.builtIn.Missed()
	for _, f := range r.iperfs {
		missed += f.missed()
	}
	if matters(missed) {
		symptoms = append(symptoms, fmt.Sprintf("the hosts' sockets overflowed by %d packets (a larger net.core.rmem_max helps)", missed))
	}
	return symptoms
}

// overrun returns the packets that a router lost for want of time or memory.
func (node *Node) overrun(g *growth) (packets uint64) {
	if g == nil {
		return 0
	}
	shaped := map[string]bool{}
	for _, port := range node.ports {
		shaped[port.Name] = port.Rate != 0
	}
	for key, value := range g.values {
		switch key.reason {
		case stats.RingFull.String(), stats.NoBuffer.String(), stats.SendFailed.String():
			packets += uint64(value)
		case stats.Early.String(), stats.Overflow.String():
			if !shaped[key.port] {
				packets += uint64(value)
			}
		}
	}
	return packets
}

// heldBack looks for a flow that sent less than its rate and the links allowed.
func (f *iperf) heldBack(o *result.Outcome) []string {
	flow := f.parts[0]
	_, stop := o.Scenario.Span(f.Flow)
	sending := stop - max(f.first.Sub(f.start), o.Scenario.WarmUp)
	if f.first.IsZero() || sending < time.Second {
		return nil
	}

	if f.Source == scenario.IperfUDP {
		due := f.Rate.Bytes(sending) / float64(f.Size)
		if unsent := due - float64(flow.Sent); unsent > maxUnsent*due+float64(f.Count) {
			return []string{fmt.Sprintf("iperf3 left %.0f%% of flow %s unsent", 100*unsent/due, f.Name)}
		}
		return nil
	}

	// On a long path TCP is also held back by its slow start, and by its buffers.
	roundTrip := 2 * f.delay
	inFlight := float64(flow.Bytes) * roundTrip.Seconds() / sending.Seconds() / float64(f.Count)
	limited := sending < slowStartTrips*roundTrip || inFlight > largeWindow || flow.Delivered < flow.Sent || flow.Marked > 0 ||
		f.Rate != 0 && float64(flow.Bytes) >= fullLink*f.Rate.Bytes(sending) ||
		slices.ContainsFunc(o.Links, func(l *result.LinkOutcome) bool {
			return slices.Contains(f.path, l.Hop) && o.Utilisation(l)*o.Counted().Seconds() >= fullLink*sending.Seconds()
		})
	if !limited {
		return []string{fmt.Sprintf("flow %s filled no link", f.Name)}
	}
	return nil
}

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

// Beyond these limits, the machine has shaped the results more than the links have.
const (
	maxUnsent            = 0.03 // of the packets that were due
	maxLossOutsideQueues = 0.01 // of the packets lost
	fullLink             = 0.9  // of a link's rate. TCP that fills no link and loses nothing was held back by the machine.

	// A connection that is younger or has more in flight may be limited by TCP itself.
	slowStartTrips = 30
	largeWindow    = 1 << 20 // bytes

	// A flow or an event that is later than this draws a warning.
	lateStart   = time.Second
	maxEventLag = 300 * time.Millisecond
)

// addWarnings adds a warning to the outcome for each reason not to trust it.
func (r *round) addWarnings(histories map[*Node]history) {
	n, live := r.network, r.outcome.Live
	if live.Interrupted {
		live.Warnings = append(live.Warnings, fmt.Sprintf("The run was interrupted after %v of %v. The figures are for that time.",
			r.outcome.Scenario.Duration, n.Scenario.Duration))
	}

	symptoms := slices.Concat(r.unsent(), r.lossOutsideQueues(histories))
	for _, f := range r.taps {
		symptoms = append(symptoms, f.heldBack(r.outcome)...)

		switch start, _ := n.Scenario.Span(f.Flow); {
		case !f.keepsItsPath():
		case f.first.IsZero() && start < r.outcome.Scenario.Duration:
			live.Warnings = append(live.Warnings, fmt.Sprintf(
				"Flow %s never began, since it did not connect in time. Start it before the congestion, or run for longer.", f.Name))
		case !f.first.IsZero() && f.first.Sub(f.start) > max(start+lateStart, n.Scenario.WarmUp):
			live.Warnings = append(live.Warnings, fmt.Sprintf(
				"Flow %s began %v late, since it had to connect over a slow or congested path. Start it before the congestion, or lengthen the warm-up.",
				f.Name, (f.first.Sub(f.start)-start).Round(100*time.Millisecond)))
		}
		if f.smallBuffers && f.meanInFlight(r.outcome) > largeWindow {
			live.Warnings = append(live.Warnings, fmt.Sprintf(
				"Flow %s may have been held back by its socket buffers, which the lab could not enlarge. Run it where /proc/sys is writable.", f.Name))
		}
	}
	if e := r.latestEvent; e.by > maxEventLag {
		live.Warnings = append(live.Warnings, fmt.Sprintf(
			"The event at %v (%v) took effect up to %v late, since the machine was busy. Give the lab more cores.", e.At, e.Event, e.by.Round(time.Millisecond)))
	}
	if live.MachineBound = len(symptoms) > 0; live.MachineBound {
		live.Warnings = append(live.Warnings, "The machine, not a link, was the bottleneck: "+strings.Join(symptoms, "; ")+
			". Lower the rates of the links and the flows, or give the lab more cores.")
	}
}

// unsent says if the generator skipped too many of its packets.
func (r *round) unsent() []string {
	b := r.builtIn
	skipped := float64(b.skipped) / float64(max(b.due, 1))
	if share := b.unreached + (1-b.unreached)*skipped; share > maxUnsent {
		return []string{fmt.Sprintf("the generator fell behind, and left %.0f%% of its packets unsent", 100*share)}
	}
	return nil
}

// lossOutsideQueues looks for packets that were lost outside the shaped links' queues.
func (r *round) lossOutsideQueues(histories map[*Node]history) (symptoms []string) {
	var lost uint64
	for _, flow := range r.outcome.Flows {
		lost += flow.Sent - flow.Delivered
	}
	matters := func(packets uint64) bool { return float64(packets) > maxLossOutsideQueues*float64(lost) }

	var dropped uint64
	var routers []string
	for _, node := range r.network.Nodes {
		if packets := node.overloadDrops(histories[node], r.network.linksHaveGoneDown()); packets > 0 {
			dropped, routers = dropped+packets, append(routers, node.Name)
		}
	}
	if matters(dropped) {
		symptoms = append(symptoms, fmt.Sprintf("%s lost %d packets outside the links' queues", strings.Join(routers, ", "), dropped))
	}

	missed := r.builtIn.Missed()
	for _, f := range r.taps {
		missed += f.missed()
	}
	if matters(missed) {
		symptoms = append(symptoms, fmt.Sprintf("the hosts' sockets overflowed by %d packets (a larger net.core.rmem_max helps)", missed))
	}
	return symptoms
}

// overloadDrops returns the packets that a router lost for want of time or memory.
func (node *Node) overloadDrops(h history, linksGoDown bool) (packets uint64) {
	if h == nil {
		return 0
	}
	shaped := map[string]bool{}
	for _, port := range node.ports {
		shaped[port.Name] = port.Rate != 0
	}
	for key := range h[len(h)-1].values {
		switch value := h.growth(key); key.reason {
		case stats.RingFull.String(), stats.NoBuffer.String():
			packets += uint64(value)
		case stats.SendFailed.String():
			if !linksGoDown {
				packets += uint64(value)
			}
		case stats.Early.String(), stats.Overflow.String():
			if !shaped[key.port] {
				packets += uint64(value)
			}
		}
	}
	return packets
}

// heldBack looks for a flow that sent less than its rate and the links allowed.
func (t *tap) heldBack(o *result.Outcome) []string {
	flow, sending := t.parts[0], t.sendingTime(o)
	if sending < time.Second || t.Bytes != 0 || !t.keepsItsPath() {
		return nil
	}

	if t.Source == scenario.IperfUDP {
		due := t.Rate.Bytes(sending) / float64(t.Size)
		if unsent := due - float64(flow.Sent); unsent > maxUnsent*due+float64(t.Count) {
			return []string{fmt.Sprintf("iperf3 left %.0f%% of flow %s unsent", 100*unsent/due, t.Name)}
		}
		return nil
	}

	// On a long path TCP is also held back by its slow start, and by its buffers.
	limited := sending < slowStartTrips*t.roundTrip() || t.meanInFlight(o) > largeWindow || flow.Delivered < flow.Sent || flow.Marked > 0 ||
		t.Rate != 0 && float64(flow.Bytes) >= fullLink*t.Rate.Bytes(sending) ||
		slices.ContainsFunc(o.Links, func(l *result.LinkOutcome) bool {
			return slices.Contains(slices.Concat(flow.Routes[0].There, flow.Routes[0].Back), l.Hop) && o.Utilisation(l)*o.Counted().Seconds() >= fullLink*sending.Seconds()
		})
	if !limited {
		return []string{fmt.Sprintf("flow %s filled no link", t.Name)}
	}
	return nil
}

// sendingTime returns for how much of the counted time the flow was sending.
func (t *tap) sendingTime(o *result.Outcome) time.Duration {
	if t.first.IsZero() {
		return 0
	}
	_, stop := o.Scenario.Span(t.Flow)
	return stop - max(t.first.Sub(t.start), o.Scenario.WarmUp)
}

// roundTrip returns the time that the links of the flow's first path take, there and back.
func (t *tap) roundTrip() (total time.Duration) {
	route := t.parts[0].Routes[0]
	for _, hop := range slices.Concat(route.There, route.Back) {
		total += t.scenario.Links[hop.Link].Delay
	}
	return total
}

// meanInFlight returns the bytes that each connection had on its links, on average.
func (t *tap) meanInFlight(o *result.Outcome) float64 {
	return float64(t.parts[0].Bytes) * float64(t.roundTrip()) / float64(max(t.sendingTime(o), 1)) / float64(t.Count)
}

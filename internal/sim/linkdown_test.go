package sim

import "testing"

// The link is down for 1 ms, and takes 100 ms to cross. Each millisecond has one packet.
func TestLinkThatGoesDownLosesThePacketsCrossingIt(t *testing.T) {
	const text = olympic + `
duration: 1s
hosts: [a, b]
links: [{from: a, to: b, delay: 100ms}]
events: [{at: 500ms, from: a, to: b, down: true}, {at: 501ms, from: a, to: b, down: false}]
flows: [{from: a, to: b, class: gold, source: constant, rate: 4Mbit, size: 500}]`
	flow := simulate(t, load(t, text)).Flows[0]
	if lost := flow.Sent - flow.Delivered; flow.Sent != 1000 || lost != 101 {
		t.Errorf("%d of %d packets were lost, want 101 of 1000", lost, flow.Sent)
	}
}

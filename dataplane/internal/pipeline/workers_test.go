//go:build linux

package pipeline_test

import (
	"slices"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/microengine"
)

// Here the engines run for real, under the race detector. Every port sends to every
// other, and one packet in ten is a super-packet.
func TestWorkersKeepEachFlowInOrderAndTheirCountersAddUp(t *testing.T) {
	const ports, each = 4, 1500
	for _, workers := range []int{2, 3, 4} {
		shaped := Port{Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fifo", Limit: ports * each}}
		r := newRigOf(t, Config{Classes: olympic, Workers: workers, Ports: slices.Repeat([]Port{shaped}, ports)})
		for from := range ports {
			for sent := uint16(0); sent < each; {
				segments := uint16(1)
				if sent%20 == 0 {
					segments = 11
				}
				for to := range ports {
					if to != from {
						f := superPacket(craft.Packet{From: address4(from, 2), To: address4(to, 2), ID: sent}, int(segments), 10)
						f.at = microengine.Clock(time.Now())
						r.ports[from].in = append(r.ports[from].in, f)
					}
				}
				sent += segments
			}
		}
		r.Start()

		var next [ports][ports]uint16
		for left, deadline := ports*(ports-1)*each, time.Now().Add(time.Minute); left > 0; {
			if drops := r.drops(); len(drops) > 0 || time.Now().After(deadline) {
				t.Fatalf("%d workers: %d packets have not left; drops %v", workers, left, drops)
			}
			for to, out := range r.ports {
				for _, segment := range onTheWire(t, out.take()...) {
					ip := hdr.IP(segment[hdr.EthernetLen:])
					want := &next[ip.Source().As4()[2]][to]
					if id := be.Uint16(ip[4:]); id != *want {
						t.Fatalf("%d workers: packet %d from %v left in place of %d", workers, id, ip.Source(), *want)
					}
					*want++
					left--
				}
			}
		}
	}
}

func TestWorkersShareOneLimitOnErrors(t *testing.T) {
	r := newRig(t, layoutWorkers, Port{}, Port{})
	for in := range 2 {
		expiring := craft.Packet{From: address4(in, 2), To: address4(1-in, 2), TTL: 1}
		r.inject(in, slices.Repeat([]frame{frameOf(expiring)}, icmpBurst-1)...)
	}
	if got := len(r.ports[0].take()) + len(r.ports[1].take()); got != icmpBurst {
		t.Errorf("%d errors, want %d", got, icmpBurst)
	}
}

//go:build linux

package dataplane

import (
	"slices"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/stats"
)

func TestRemovedPortIsTheReasonForDropsAtDequeue(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Mbit, Queue: aqm.Config{Discipline: "codel"}})
	r.inject(0, slices.Repeat([]frame{sized(1, 1000)}, 90)...) // which CoDel would start to drop after 0.1 s
	r.reload(Config{Classes: olympic, Ports: []Port{{}}})
	r.dropped(stats.PortRemoved, 89)
}

func TestFQCoDelInterleavesSuperPacketsByTheClassesWeights(t *testing.T) {
	classes := slices.Clone(olympic)
	classes[0].Weight = 3
	r := newRigOf(t, Config{Classes: classes, Ports: []Port{{}, {Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fq_codel"}}}})
	gold, silver := overIPv4, overIPv4
	silver.From, silver.TOS = address4(0, 3), uint8(olympic[1].DSCP[0])<<2
	r.inject(0, superPacket(silver, 40, 1400), superPacket(gold, 40, 1400))
	r.advance(time.Millisecond)
	r.idle()

	silverSegments, beforeGoldEnded := 0, 0
	for _, f := range asFrames(onTheWire(t, r.ports[1].take()...)) {
		if f.ip().Source() == silver.From {
			silverSegments++
		} else {
			beforeGoldEnded = silverSegments
		}
	}
	if silverSegments != 40 || beforeGoldEnded < 13 || beforeGoldEnded > 15 {
		t.Errorf("%d of %d silver segments left before the last of 40 gold ones, want about a third", beforeGoldEnded, silverSegments)
	}
}

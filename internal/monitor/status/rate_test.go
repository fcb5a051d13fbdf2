package status

import (
	"testing"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/stats"
)

// afterChange returns the status of a port of 40 Mbit/s that has changed from one state
// to another, and has meanwhile dropped nearly all of both classes.
func afterChange(before, after stats.Port) Status {
	config := dataplane.Config{
		Classes: []dataplane.Class{{Name: "gold", Loss: 1}, {Name: "bronze", Loss: 4}},
		Ports:   []dataplane.Port{{Name: "wan", Rate: 40 * aqm.Mbit}},
	}
	port := before
	port.Classes = make([]stats.Traffic, 2)
	collector := stats.NewCollector(func() stats.Snapshot {
		port.Name, port.Up = "wan", true
		classes := []stats.Class{{Name: "gold", Loss: 1}, {Name: "bronze", Loss: 4, Guarantee: aqm.Guarantee{MinShare: 0.1}}}
		return stats.Snapshot{Classes: classes, Ports: []stats.Port{port}}
	})
	port = after
	for _, sent := range []uint64{3000, 1000} {
		traffic := stats.Traffic{Arrivals: 1000, VirtualArrivals: 1000, SentBytes: sent}
		traffic.Drops.Add(stats.Overflow, 990)
		port.Classes = append(port.Classes, traffic)
	}
	return New(config, collector)
}

func TestAPauseIsNotBlamedOnTheRatio(t *testing.T) {
	running, paused := stats.Port{Rate: 40 * aqm.Mbit}, stats.Port{Paused: true}
	for _, test := range []struct {
		before, after stats.Port
		want          Verdict
		text          string
	}{
		{running, running, Infeasible, "edge, 40Mbit, epld-path"},
		{running, paused, Paused, "edge, PAUSED (the file has 40Mbit), epld-path"},
		{paused, running, Paused, "was paused in the last 10 s"},
	} {
		s := afterChange(test.before, test.after)
		if p := s.Ports[0]; p.Verdict != test.want || p.PathVerdict != test.want || p.Infeasible != (test.want == Infeasible) || p.Paused != test.after.Paused {
			t.Errorf("want %q:\n%v", test.want, s)
		}
		contains(t, s.String(), test.text)
	}
}

func TestFiguresFollowTheRateInForce(t *testing.T) {
	before := stats.Port{Rate: 40 * aqm.Mbit}
	busy := afterChange(before, stats.Port{Rate: 400 * aqm.Mbit, Queued: 5}).String()
	contains(t, busy, "400Mbit (the file has 40Mbit), epld-path, 5 of 1000 queued")
	contains(t, busy, "share of the rate 25.00%")
	contains(t, afterChange(before, stats.Port{Rate: 400 * aqm.Mbit}).String(), "share of the rate -")
}

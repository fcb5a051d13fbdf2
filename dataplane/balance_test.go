//go:build linux

package dataplane

import (
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/stats"
)

func TestOnlyLastingTrafficThatPassesTheQueueByIsWarnedOf(t *testing.T) {
	const line = 1_250_000 // bytes in a second at the port's rate

	// A second is the counters that a test advances once a second.
	type second struct {
		byteReading
		*stats.Traffic
		n uint64
	}
	release := func(s *second, packets, size uint64) {
		s.SentPackets, s.SentBytes = s.SentPackets+packets, s.SentBytes+packets*size
	}
	for _, test := range []struct {
		name, port string
		step       func(*second)
		warns      bool
	}{
		{"offloaded flows", "wan", func(s *second) { s.carried += line }, true},
		{"as much again beside a full queue", "wan", func(s *second) { release(s, 1000, 1250); s.carried += 2 * line }, true},
		{"a bypass after a long time of super-packets", "wan", func(s *second) {
			if s.carried += line; s.n < 40 {
				release(s, 1000, 1300)
			}
		}, true},
		{"a bypass on a card that counts late", "wan", func(s *second) { s.carried += s.n % 2 * 2 * line }, true},
		{"drops do not leave by the interface", "wan", func(s *second) { s.Drops.Add(stats.Early, 1000); s.carried += line }, true},

		{"drops have arrived by it", "wan:ingress", func(s *second) { s.Drops.Add(stats.Early, 1000); s.carried += 1514 * 1000 }, false},
		{"small packets in a tunnel", "wan", func(s *second) { release(s, 30000, 40); s.carried += 30000 * (40 + 48) }, false},
		{"a card that counts every five seconds", "wan", func(s *second) { release(s, 1000, 1250); s.carried = s.n / 5 * 5 * line }, false},
		{"ARP", "wan", func(s *second) { s.carried += 1000 * 60 }, false},
		{"the machine's own acknowledgements", "wan", func(s *second) { s.own += 20000 * 40; s.carried += 20000 * 64 }, false},
		{"a burst now and then", "wan", func(s *second) { s.carried = s.n / 20 * 100 * line }, false},
		{"a counter that wraps", "wan", func(s *second) { release(s, 1000, 1250); s.carried = s.n % 2 * line }, false},
	} {
		port := stats.Port{Name: test.port, Classes: make([]stats.Traffic, 1)}
		s := second{byteReading: byteReading{rate: 10 * aqm.Mbit}, Traffic: &port.Classes[0]}
		var balance byteBalance
		var total uint64
		warned := false
		for ; s.n < 60; s.n++ {
			test.step(&s)
			s.at, s.handled = time.Unix(int64(s.n), 0), handledBytes(&port, 1500)
			unexplained, lasting := balance.update(s.byteReading)
			total, warned = total+unexplained, warned || lasting
		}
		if warned != test.warns || test.warns && (total == 0 || total > s.carried-s.SentBytes/2) {
			t.Errorf("%s: warned is %v, with %d of %d bytes unexplained", test.name, warned, total, s.carried)
		}
	}
}

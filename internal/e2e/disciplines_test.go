//go:build linux

package e2e

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
)

// An observation is what a load met on a lone router, by class.
type observation struct {
	delivered []float64 // share of the messages sent
	wait      []float64 // seconds
	early     float64   // drops
}

// A load is traffic, and the link that it overloads.
type load struct {
	link dataplane.Port
	send func(*testing.T, *lone) (delivered []float64)
}

// observe takes the test's turn, and sends the load through a discipline.
func (load *load) observe(t *testing.T, discipline string) observation {
	t.Helper()
	timed(t, 30)
	config := dataplane.Config{Classes: slices.Clone(olympic.Classes)}
	for i := range config.Classes {
		config.Classes[i].Delay = 4 / config.Classes[i].Loss
	}
	link := load.link
	link.Queue.Discipline = discipline
	l := newLone(t).startWith(t, config, link)

	o := observation{delivered: load.send(t, l)}
	m := scrape(t, l.Router)
	for _, class := range config.Classes {
		o.wait = append(o.wait, m.sum("queue_sojourn_seconds_sum", "eth1", class.Name)/m.sum("queue_sojourn_seconds_count", "eth1", class.Name))
	}
	o.early = m.sum("dropped_packets_total", "early")
	t.Logf("%.3f", o)
	return o
}

// datagrams sends UDP of one size in each class, at these rates in Mbit/s.
func datagrams(size int, mbits ...aqm.Rate) func(*testing.T, *lone) []float64 {
	return func(t *testing.T, l *lone) (delivered []float64) {
		var flows []labtest.Flow
		for class, mbit := range mbits {
			gap := traffic.Gap(float64(size) / (mbit * aqm.Mbit).Bytes(time.Nanosecond))
			source := traffic.Poisson(gap, rand.New(rand.NewPCG(1, uint64(class))))
			flows = append(flows, labtest.Flow{From: l.a, To: l.b, Codepoint: olympic.Classes[class].DSCP[0], Size: size, Sources: []traffic.Source{source}})
		}
		tallies, err := labtest.Send(t.Context(), flows, time.Second, 3*time.Second)
		check(t, err)
		for _, tally := range tallies {
			delivered = append(delivered, 1-tally.Loss())
		}
		return delivered
	}
}

// video sends 1600 RTP packets a second, evenly, in frames of ten.
func video(t *testing.T, l *lone) []float64 {
	const frames, packets = 400, 10
	var in *net.UDPConn
	check(t, l.b.Do(func() (err error) {
		in, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(l.b.IPv4(), 0)))
		return err
	}))
	defer in.Close()
	out, err := l.a.Dial(t.Context(), "udp", in.LocalAddr().String())
	check(t, err)
	defer out.Close()

	whole := make(chan float64)
	go func() {
		var arrived [frames]int
		var share float64
		for header := make([]byte, 12); in.SetReadDeadline(time.Now().Add(500*time.Millisecond)) == nil; {
			if _, err := in.Read(header); err != nil {
				break
			}
			frame := binary.BigEndian.Uint32(header[4:])
			if arrived[frame]++; arrived[frame] == packets {
				share += 1.0 / frames
			}
		}
		whole <- share
	}()

	packet, start := make([]byte, 458), time.Now()
	for i := range frames * packets {
		time.Sleep(time.Duration(i)*625*time.Microsecond - time.Since(start))
		packet[0], packet[1] = 0x80, 96
		if i%packets == packets-1 {
			packet[1] |= 0x80
		}
		binary.BigEndian.PutUint32(packet[4:], uint32(i/packets))
		_, err := out.Write(packet)
		check(t, err)
	}
	return []float64{<-whole}
}

func within(got, want, tolerance float64) bool { return math.Abs(got/want-1) <= tolerance }

// proportional allows for gold's 1000 drops, which leave 3% of noise under wred.
func proportional(o observation) bool {
	gold, silver, bronze := 1-o.delivered[0], 1-o.delivered[1], 1-o.delivered[2]
	return within(silver/gold, 2, 0.15) && within(bronze/gold, 4, 0.15)
}

func TestEachDisciplineShowsItsEffectAndFIFODoesNot(t *testing.T) {
	t.Parallel()
	link := dataplane.Port{Rate: 40 * aqm.Mbit, Queue: aqm.Config{Limit: 400, PIE: aqm.PIE{Target: 5 * time.Millisecond}}}
	var (
		even      = &load{link, datagrams(500, 17, 17, 16)}
		uneven    = &load{link, datagrams(500, 10, 20, 40)}
		fragments = &load{link, datagrams(8000, 20, 20, 24)}
		rtp       = &load{dataplane.Port{Rate: 4 * aqm.Mbit, Queue: aqm.Config{Limit: 60}, RTP: true}, video}

		// Bronze is so scarce that it is often not in this short queue.
		scarce = &load{dataplane.Port{Rate: 40 * aqm.Mbit, Queue: aqm.Config{Limit: 50}}, datagrams(500, 24, 24, 2)}
	)

	tests := []struct {
		discipline, effect string
		load               *load
		shows              func(observation) bool
	}{
		{"red", "keeps the queue short of full", even, func(o observation) bool { return o.wait[0] < 0.028 }},
		{"pie", "holds its target delay", even, func(o observation) bool { return o.wait[0] < 0.015 }},
		{"wred", "holds the ratio", even, proportional},
		{"epld", "holds the ratio", even, proportional},
		{"epld-path", "holds the ratio", even, proportional},
		{"plr", "holds the ratio with no early drop", even, func(o observation) bool { return proportional(o) && o.early == 0 }},
		{"debt", "collects from a scarce class", scarce, func(o observation) bool { return proportional(o) && o.early > 0 }},
		{"eds", "trades loss for delay", even, func(o observation) bool { return proportional(o) && within(o.wait[0]/o.wait[2], 4, 0.15) }},
		{"pepd", "keeps gold's datagrams whole", fragments, func(o observation) bool { return o.delivered[0] > 0.95 && o.delivered[2] < 0.2 }},
		{"epd", "fills the link with whole datagrams", fragments, func(o observation) bool { return slices.Min(o.delivered) > 0.52 }},
		{"epd", "fills the link with whole frames", rtp, func(o observation) bool { return o.delivered[0] > 0.55 }},
		{"ppd", "wastes less on damaged frames", rtp, func(o observation) bool { return o.delivered[0] > 0.2 }},
		{"surf", "shares fairly", uneven, func(o observation) bool {
			return o.delivered[0] > 0.95 && within(20*o.delivered[1], 15, 0.08) && within(40*o.delivered[2], 15, 0.08)
		}},
	}

	for _, test := range tests {
		t.Run(test.discipline+" "+test.effect, func(t *testing.T) {
			if !test.shows(test.load.observe(t, test.discipline)) {
				t.Error("the effect does not show")
			}
		})
	}
	for name, load := range map[string]*load{"even": even, "uneven": uneven, "fragments": fragments, "rtp": rtp, "scarce": scarce} {
		t.Run("fifo "+name, func(t *testing.T) {
			fifo := load.observe(t, "fifo")
			for _, test := range tests {
				if test.load == load && test.shows(fifo) {
					t.Errorf("fifo too %s, as only %s should", test.effect, test.discipline)
				}
			}
		})
	}
}

func TestTCPIsMarkedInsteadOfDropped(t *testing.T) {
	timed(t, 15)
	for _, ecn := range []bool{true, false} {
		t.Run(fmt.Sprint("ecn ", ecn), func(t *testing.T) {
			l := newLone(t).startWith(t, olympic, dataplane.Port{Rate: 50 * aqm.Mbit, Queue: aqm.Config{ECN: ecn}})
			check(t, l.a.Sysctl("net.ipv4.tcp_ecn", "1"))
			iperf(t, l.a, l.b, l.b.IPv6(), "--time 2 --congestion reno")

			m := scrape(t, l.Router)
			marks, drops := m.sum("ecn_marked_packets_total"), m.sum("dropped_packets_total", "early")
			t.Logf("%v marks, %v early drops", marks, drops)
			if (marks > drops) != ecn || int(marks) != kernelCount(t, l.b, "Ip6InCEPkts") {
				t.Errorf("%v marks and %v early drops; the host saw %d marks", marks, drops, kernelCount(t, l.b, "Ip6InCEPkts"))
			}
		})
	}
}

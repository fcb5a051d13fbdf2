//go:build linux

package pipeline_test

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// sized returns a frame of a class, of the given length.
func sized(class, length int) frame {
	p := overIPv4
	p.TOS, p.Payload = uint8(olympic[class].DSCP[0])<<2, make([]byte, length-42)
	return frameOf(p)
}

func TestShaperCountsTheCarrierAndDelayFollows(t *testing.T) {
	inLayouts(t, func(t *testing.T, layout Layout) {
		r := newRig(t, layout, Port{}, Port{Rate: 8 * aqm.Mbit, Delay: 5 * time.Millisecond, Carrier: shim})
		r.inject(0, slices.Repeat([]frame{sized(0, 1000-hdr.ShimLen)}, 3)...)
		for range 1000 {
			r.advance(10 * time.Microsecond)
		}

		var got []time.Duration
		for _, f := range r.ports[1].take() {
			got = append(got, f.at)
		}
		if want := []time.Duration{5 * time.Millisecond, 6 * time.Millisecond, 7 * time.Millisecond}; !slices.Equal(got, want) {
			t.Errorf("sent at %v, want %v", got, want)
		}
	})
}

// Two ports offer 95% of a link, and the router wakes only every 50 ms, to five
// times its queue's limit.
func TestRateCountsTheOverhead(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: 8 * aqm.Mbit, Overhead: "ethernet", Carrier: option})
	r.inject(0, sized(0, 1000), sized(0, 1000))
	r.only(1)
	const onLine = (1000 - hdr.EthernetLen + 12 + 38) * time.Microsecond // with the option, at a byte a microsecond
	if r.advance(onLine - 1); len(r.ports[1].take()) > 0 {
		t.Error("the second packet left early")
	}
	r.advance(1)
	r.only(1)
}

func TestLinkThatIsIdleAfterAnOverloadDropsNothing(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Mbit})
	for range 3000 {
		r.inject(0, sized(2, 500))
		r.advance(2 * time.Millisecond)
	}
	overloaded := r.drops()[stats.Early]
	for r.Snapshot().InFlight > 0 {
		r.advance(maxLag)
	}
	r.advance(time.Hour)
	for range 30 {
		r.inject(0, sized(2, 500))
		r.advance(time.Second)
	}
	if drops := r.drops()[stats.Early]; overloaded == 0 || drops != overloaded {
		t.Errorf("%d drops in the overload, and %d of 30 lone packets an hour later", overloaded, drops-overloaded)
	}
}

func TestLateWakeUpsLoseNothing(t *testing.T) {
	inLayouts(t, func(t *testing.T, layout Layout) {
		r := newRig(t, layout, Port{}, Port{Rate: 40 * aqm.Mbit}, Port{})
		f := sized(0, 475)
		for i := range 10_000 {
			f.at += 100 * time.Microsecond
			in := r.ports[i%5/4*2]
			in.in = append(in.in, f)
			if f.at%(50*time.Millisecond) == 0 {
				r.advance(f.at - r.now)
			}
		}
		if drops := r.drops(); len(drops) > 0 || len(r.ports[1].take()) != 10_000 {
			t.Errorf("drops %v", drops)
		}
	})
}

// A router that wakes late reads a few super-packets at a time.
func TestLateSuperPacketsMeetTheQueueThatTheyWouldHaveMet(t *testing.T) {
	drops := func(late bool) uint64 {
		r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fifo", Limit: 200}})
		f := superPacket(overIPv4, 40, 1208) // 400 µs of the link
		for range 100 {
			f.at += 300 * time.Microsecond
			if r.ports[0].in = append(r.ports[0].in, f); !late {
				r.advance(f.at - r.now)
			}
		}
		r.advance(f.at - r.now)
		return r.drops()[stats.Overflow]
	}
	const oneBurst = 25 // segments
	if onTime, late := drops(false), drops(true); onTime < 10*oneBurst || late > onTime || late < onTime-oneBurst {
		t.Errorf("%d drops, and %d on time", late, onTime)
	}
}

func TestLateSuperPacketsAreNotOvertakenByAnotherPort(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: 10 * aqm.Gbit}, Port{})
	f := superPacket(overIPv4, 45, 1400)
	for range 60 { // half of the link
		f.at += 100 * time.Microsecond
		r.ports[0].in = append(r.ports[0].in, f)
	}
	r.now = f.at
	r.inject(2, frameOf(craft.Packet{From: address4(2, 2), To: address4(1, 2)}))
	r.advance(maxLag)
	r.dropped(stats.Early, 0)
}

func TestPortWithoutARateQueuesNothingThatComesOutOfOrder(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Queue: aqm.Config{Limit: 100}})
	r.now = time.Millisecond
	r.inject(0, frameOf(overIPv4))
	r.ports[0].in = slices.Repeat([]frame{superPacket(overIPv4, 45, 1400)}, 5) // at the time 0
	r.advance(0)
	if drops := r.drops(); len(drops) > 0 {
		t.Errorf("drops %v", drops)
	}
}

func TestStuckPortBacksUpIntoItsQueueAndHoldsUpNoOther(t *testing.T) {
	inLayouts(t, func(t *testing.T, layout Layout) {
		r := newRig(t, layout, Port{}, Port{Queue: aqm.Config{Limit: 100, Trigger: "tail"}})
		r.ports[1].stuck = true
		r.inject(0, slices.Repeat([]frame{frameOf(overIPv4)}, 2000)...)
		held := port.BatchSize + lineSize + 100
		r.dropped(stats.Overflow, uint64(2000-held))

		back := overIPv4
		back.From, back.To = back.To, back.From
		r.inject(1, frameOf(back))
		r.only(0)

		r.ports[1].stuck = false
		r.advance(time.Millisecond)
		if got := len(r.ports[1].take()); got != held {
			t.Errorf("%d packets left, want %d", got, held)
		}
	})
}

func TestJumboFramesQueueAfterTheMTUIsRaised(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fifo"}})
	r.plane.Table().Links[1].MTU = 9000
	r.inject(0, slices.Repeat([]frame{sized(0, 9000)}, 1000)...)
	if got := r.Snapshot().Ports[1].Queued; got != 999 {
		t.Errorf("%d frames are queued, want 999", got)
	}
}

// mixedTraffic takes every way through the router.
func mixedTraffic(c Carrier) []frame {
	var frames []frame
	for _, p := range overBoth {
		expiring, large, dead, local := p, p, p, p
		expiring.TTL, large.Payload, dead.To, local.To = 1, make([]byte, 3000), p.To.Next(), p.To.Prev()
		frames = append(frames, frameOf(p), stamped(c, p, 2), superPacket(p, 30, 1000), superPacket(p, 3, 2000),
			frameOf(expiring), frameOf(large), frameOf(dead), frameOf(local), frame{bytes: frameOf(p).bytes[:30]})
	}
	tcp := overIPv6
	tcp.TCP = &layers.TCP{ACK: true}
	frames = append(frames, superPacket(tcp, 20, 1200))
	for i := range uint32(3) {
		tcp.TCP.Seq = i * uint32(len(tcp.Payload))
		frames = append(frames, stamped(c, tcp, 1))
	}
	return append(frames, sized(1, 500), sized(2, 1400), ethernet(0x0806))
}

func TestPacketsAndBuffersAreConserved(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		layout := rapid.SampledFrom(allLayouts).Draw(t, "layout")
		carrier := rapid.SampledFrom(allCarriers).Draw(t, "carrier")
		queue := aqm.Config{Limit: 20, Discipline: rapid.SampledFrom([]string{"fifo", "wred", "epld", "epld-path", "debt", "eds", "pepd", "surf"}).Draw(t, "discipline")}
		rate := rapid.SampledFrom([]aqm.Rate{10 * aqm.Mbit, 300 * aqm.Mbit}).Draw(t, "rate")
		ports := []Port{{Queue: queue}, {Rate: rate, Delay: time.Millisecond, Carrier: carrier, Queue: queue}}
		r := newRig(t, layout, ports...)
		traffic := mixedTraffic(carrier)

		t.Repeat(map[string]func(*rapid.T){
			"frames": func(t *rapid.T) {
				f := rapid.SampledFrom(traffic).Draw(t, "frame")
				r.inject(rapid.IntRange(0, 1).Draw(t, "port"), slices.Repeat([]frame{f}, rapid.IntRange(1, 70).Draw(t, "copies"))...)
			},
			"damaged frame": func(t *rapid.T) {
				f := rapid.SampledFrom(traffic).Draw(t, "frame")
				f.bytes = slices.Clone(f.bytes)
				f.bytes[rapid.IntRange(0, min(len(f.bytes), 80)-1).Draw(t, "offset")] = rapid.Byte().Draw(t, "value")
				if len(f.bytes) > 80 && hdr.Ethernet(f.bytes).Type() == hdr.EtherTypeIPv4 {
					craft.Reseal(f.ip())
				}
				r.inject(rapid.IntRange(0, 1).Draw(t, "port"), f)
			},
			"pause": func(t *rapid.T) {
				r.advance(rapid.SampledFrom([]time.Duration{time.Millisecond, time.Second}).Draw(t, "time"))
			},
			"link": func(t *rapid.T) {
				r.ports[1].stuck, r.ports[1].down = rapid.Bool().Draw(t, "stuck"), rapid.Bool().Draw(t, "down")
			},
			"": func(*rapid.T) { r.drops() },
		})

		r.ports[1].stuck = false
		for range 100 {
			r.advance(maxLag)
		}
		if n := r.Snapshot().Buffers; n != 0 {
			t.Fatalf("%d buffers did not come back", n)
		}
	})
}

func TestPacketPathDoesNotAllocate(t *testing.T) {
	inLayouts(t, func(t *testing.T, layout Layout) {
		for discipline, carrier := range map[string]Carrier{"epld-path": shim, "surf": option, "pepd": inDSCP, "wred": inDSCP} {
			queue := aqm.Config{Discipline: discipline, ECN: true}
			r := newRig(t, layout, Port{}, Port{Rate: 150 * aqm.Mbit, Delay: time.Millisecond, Carrier: carrier, Queue: queue, RTP: true})
			r.ports[0].discard, r.ports[1].discard = true, true
			r.plane.requests = slices.Grow(r.plane.requests, 1000)
			traffic := mixedTraffic(carrier)

			allocations := testing.AllocsPerRun(1, func() {
				for range 140 { // and as many before, so the second run sees a neighbour time out
					for i := range traffic {
						traffic[i].at = r.now
					}
					r.ports[0].in, r.ports[1].in = traffic, traffic
					r.advance(15 * time.Millisecond)
				}
			})
			if drops := r.drops(); allocations != 0 || drops[stats.Early] == 0 || drops[stats.NoNeighbour] == 0 {
				t.Errorf("%s: %v allocations, with drops %v", carrier.Type, allocations, drops)
			}
		}
	})
}

func TestThreeRoutersHoldTheRatio(t *testing.T) {
	for _, carrier := range allCarriers {
		t.Run(string(carrier.Type), func(t *testing.T) {
			routers := []*rig{
				newRig(t, LayoutFused, Port{}, Port{Rate: 40 * aqm.Mbit, Carrier: carrier}),
				newRig(t, LayoutPipeline, Port{Carrier: carrier}, Port{Rate: 35 * aqm.Mbit, Carrier: carrier}),
				newRig(t, LayoutFused, Port{Carrier: carrier}, Port{Rate: 30 * aqm.Mbit}),
			}
			const rounds, atOnce, gap = 30_000, 20, 267 * time.Microsecond
			round := []frame{sized(0, 500), sized(1, 500), sized(2, 500)}
			loss := [3]float64{1, 1, 1}
			for i := 0; i < rounds+200; i += atOnce {
				var frames []frame
				for j := 0; j < atOnce*len(round) && i < rounds; j++ {
					frames = append(frames, round[j%len(round)])
				}
				// Each router wakes once to a batch of frames, which have arrived evenly.
				for _, r := range routers {
					for j := range frames {
						frames[j].at = r.now + atOnce*gap*time.Duration(j+1)/time.Duration(len(frames))
					}
					r.ports[0].in = frames
					r.advance(atOnce * gap)
					frames = r.ports[1].take()
				}
				for _, f := range frames {
					loss[(f.ip().DSCP()-10)/2] -= 1.0 / rounds
				}
			}
			// The discipline spreads its drops evenly, so they vary less than independent
			// ones. Two standard errors of independent drops are therefore a wide margin.
			variance := func(class int) float64 { return (1 - loss[class]) / (rounds * loss[class]) }
			for class := 1; class < len(loss); class++ {
				tolerance := 2 * math.Sqrt(variance(0)+variance(class))
				if off := math.Abs(loss[class]/loss[0]/olympic[class].Loss - 1); !(off <= tolerance) {
					t.Errorf("loss %.4f, want 1:2:4 within %.3f", loss, tolerance)
				}
			}
		})
	}
}

// Here the engines run for real, under the race detector.
func TestRunningEnginesKeepOrderAndTheirCountersAddUp(t *testing.T) {
	inLayouts(t, func(t *testing.T, layout Layout) {
		const packets = 20_000
		r := newRig(t, layout, Port{}, Port{Rate: aqm.Gbit, Delay: time.Millisecond, Queue: aqm.Config{Discipline: "fifo", Limit: packets}})
		p := overIPv4
		for i := range uint32(packets) {
			p.Payload = binary.BigEndian.AppendUint32(nil, i)
			f := frameOf(p)
			f.at = microengine.Clock(time.Now())
			r.ports[0].in = append(r.ports[0].in, f)
		}
		r.Start()

		var next uint32
		for deadline := time.Now().Add(time.Minute); next < packets; {
			if drops := r.drops(); len(drops) > 0 || time.Now().After(deadline) {
				t.Fatalf("%d packets left; drops %v", next, drops)
			}
			for _, f := range r.ports[1].take() {
				if got := binary.BigEndian.Uint32(f.ip()[28:]); got != next {
					t.Fatalf("packet %d left in place of %d", got, next)
				}
				next++
			}
		}
	})
}

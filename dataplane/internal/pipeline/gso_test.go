//go:build linux

package pipeline_test

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/link"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

var (
	gsoCarriers    = []Carrier{{}, option, inDSCP}
	allDisciplines = []string{"fifo", "red", "pie", "wred", "epld", "epld-path", "plr", "debt", "eds", "pepd", "surf", "codel", "fq_codel", "dualpi2"}

	// hastyCoDel drops within the time that a few super-packets take.
	hastyCoDel = aqm.CoDel{Target: 10 * time.Microsecond, Interval: 50 * time.Microsecond}
)

// anySuperPacket returns TCP or UDP of either version, of up to the greatest length.
func anySuperPacket(t *rapid.T) frame {
	p := rapid.SampledFrom(overBoth).Draw(t, "version")
	p.TOS = uint8(rapid.SampledFrom(olympic).Draw(t, "class").DSCP[0])<<2 | rapid.Uint8Max(3).Draw(t, "ECN")
	p.ID, p.DontFragment = rapid.Uint16().Draw(t, "id"), rapid.Bool().Draw(t, "DF")
	if rapid.Bool().Draw(t, "options") {
		p.Options = map[bool][]byte{true: {148, 4, 0, 0}, false: {5, 2, 0, 0, 1, 0}}[p.From.Is4()]
	}
	if rapid.Bool().Draw(t, "TCP") {
		p.TCP = &layers.TCP{
			SrcPort: 1, DstPort: 2, Seq: rapid.Uint32().Draw(t, "sequence"), ACK: true,
			CWR: rapid.Bool().Draw(t, "CWR"), PSH: rapid.Bool().Draw(t, "PSH"), FIN: rapid.Bool().Draw(t, "FIN"),
			Options: []layers.TCPOption{{OptionType: layers.TCPOptionKindTimestamps, OptionData: make([]byte, 8)}},
		}
	}

	size := rapid.SampledFrom([]int{1, 7, 536, 1001, 1400}).Draw(t, "size")
	p.Payload = nil
	room := port.MaxSuperPacket - len(p.Bytes())
	length := rapid.OneOf(rapid.IntRange(1, min(room, 64*size)), rapid.Just(min(room, 64*size))).Draw(t, "length")
	p.Payload = make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{byte(length)}).Read(p.Payload)
	return superPacketOf(p, uint16(size))
}

func sameFrames(t rapid.TB, got, want [][]byte) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%d frames on the wire, want %d", len(got), len(want))
	}
	for i := range want {
		if !bytes.Equal(got[i], want[i]) {
			t.Fatalf("frame %d has %d bytes, and starts\n% .120x\nwant %d bytes that start\n% .120x", i, len(got[i]), got[i], len(want[i]), want[i])
		}
	}
}

// idle checks that the router holds nothing.
func (r *rig) idle() {
	r.t.Helper()
	r.drops()
	if s := r.Snapshot(); s.Buffers != 0 || s.InFlight != 0 || r.superPackets() != 0 {
		r.t.Fatalf("%d buffers, %d packets and %d super-packets are left", s.Buffers, s.InFlight, r.superPackets())
	}
}

// The test takes the place of the discipline. It can also drop a segment ahead of
// its turn, as a push-out does.
func TestAnyPatternOfDropsAndMarksLeavesWhatSingleSegmentsWould(t *testing.T) {
	const kept, marked, counted, dropped, pushedOut = "kept", "marked", "counted", "dropped", "pushed out"
	rapid.Check(t, func(t *rapid.T) {
		out := Port{Carrier: rapid.SampledFrom(gsoCarriers).Draw(t, "carrier"), Queue: aqm.Config{Limit: 100}}
		whole, single := newRig(t, LayoutFused, Port{}, out), newRig(t, LayoutFused, Port{}, out)
		f := anySuperPacket(t)
		segments := asFrames(onTheWire(t, f))
		fates := rapid.SliceOfN(rapid.SampledFrom([]string{kept, kept, kept, kept, marked, counted, dropped, pushedOut}), len(segments), len(segments)).Draw(t, "fates")
		if rapid.Bool().Draw(t, "no congestion") {
			fates = slices.Repeat([]string{kept}, len(segments))
		}
		pushOutAfter := rapid.IntRange(0, len(segments)-1).Draw(t, "time of the push-out")

		decide := func(r *rig, packets []*port.Packet) []frame {
			framer, gone := &r.Link(1).Framer, make([]bool, len(packets))
			for i, p := range packets {
				switch fate := fates[i]; {
				case gone[i]:
				case fate == dropped || fate == pushedOut:
					framer.Discard(p, i, stats.Early)
				default:
					v := link.Stamp{Count: map[bool]float64{false: 1, true: 4}[fate == counted], Marked: fate == marked}
					framer.Add(p, &aqm.Packet{Segment: uint16(i), Size: 100}, v, 0)
				}
				for j := i + 1; i == pushOutAfter && j < len(packets); j++ {
					if gone[j] = fates[j] == pushedOut; gone[j] {
						framer.Discard(packets[j], j, stats.Overflow)
					}
				}
				framer.Flush()
			}
			r.advance(0)
			r.idle()
			return r.ports[1].take()
		}

		p := whole.classified(f)[0]
		_, counters := whole.QueueStage()
		counters.SetSegments(p, 1)
		p.Meta.Queued = uint16(len(segments))
		got := decide(whole, slices.Repeat([]*port.Packet{p}, len(segments)))
		sameFrames(t, onTheWire(t, got...), onTheWire(t, decide(single, single.classified(segments...))...))

		// Only a change of headers ends a frame, or a carrier that would make it too long.
		runs, previous := 0, dropped
		for _, fate := range fates {
			if fate == counted && out.Carrier.Type == CarrierNone {
				fate = kept
			}
			if fate != previous && fate != dropped && fate != pushedOut {
				runs++
			}
			previous = fate
		}
		if tooLong := runs == 1 && len(f.ip())+carrier.Length(&out.Carrier, f.ip()) > port.MaxSuperPacket; len(got) != runs && !tooLong {
			t.Fatalf("%d frames left, want %d", len(got), runs)
		}
	})
}

// classified returns frames as the queue stage would get them.
func (r *rig) classified(frames ...frame) []*port.Packet {
	r.ports[0].in = frames
	return r.Classified(r.now)
}

// Both routers have the same seed. One keeps super-packets whole, and the other has
// used up its budget for that.
func TestSuperPacketsMeetEveryDisciplineAsTheirSegmentsWould(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		out := Port{
			Rate:    rapid.SampledFrom([]aqm.Rate{200 * aqm.Mbit, aqm.Gbit, 10 * aqm.Gbit}).Draw(t, "rate"),
			Delay:   rapid.SampledFrom([]time.Duration{0, time.Millisecond}).Draw(t, "delay"),
			Carrier: rapid.SampledFrom(gsoCarriers).Draw(t, "carrier"),
			IO:      rapid.SampledFrom([]IO{IOAFPacket, IOTUN}).Draw(t, "io"),
			Queue: aqm.Config{
				Discipline: rapid.SampledFrom(allDisciplines).Draw(t, "discipline"), ECN: rapid.Bool().Draw(t, "ECN"),
				Limit: rapid.SampledFrom([]int{20, 200}).Draw(t, "limit"), RED: aqm.RED{Weight: 0.05},
				CoDel: hastyCoDel, FQCoDel: aqm.FQCoDel{CoDel: hastyCoDel},
			},
		}
		layout, in := rapid.SampledFrom(allLayouts).Draw(t, "layout"), Port{Queue: aqm.Config{Limit: 1}}
		whole, split := newRig(t, layout, in, out), newRig(t, layout, in, out)
		split.Link(1).SuperPackets.Store(account.MaxSuperPackets)

		for range rapid.IntRange(1, 12).Draw(t, "super-packets") {
			f, pause := anySuperPacket(t), rapid.SampledFrom([]time.Duration{0, 20 * time.Microsecond, 300 * time.Microsecond}).Draw(t, "pause")
			for _, r := range []*rig{whole, split} {
				r.inject(0, f)
				r.drops()
				r.advance(pause)
			}
		}
		whole.advance(maxLag)
		split.advance(maxLag)
		whole.idle()

		frames := whole.ports[1].take()
		sameFrames(t, onTheWire(t, frames...), onTheWire(t, split.ports[1].take()...))
		if diff := cmp.Diff(split.Snapshot().Ports, whole.Snapshot().Ports, cmp.AllowUnexported(stats.Drops{}, stats.Histogram{})); diff != "" {
			t.Fatalf("the counters differ: %s", diff)
		}
		for _, f := range frames {
			wire := onTheWire(t, f)
			if took := len(slices.Concat(wire...)) - len(wire)*(hdr.EthernetLen-settings.LinkHeader(out)); float64(took) > out.Rate.Bytes(250*time.Microsecond) {
				t.Fatalf("a frame takes %d bytes of the link", took)
			}
		}
	})
}

func TestCountsStayUnbiasedOverThreeHopsOfSuperPackets(t *testing.T) {
	const rounds, segments, size = 6000, 20, 58 // 100 bytes each on the wire
	for _, own := range []Carrier{option, inDSCP} {
		t.Run(string(own.Type), func(t *testing.T) {
			hop := func(rate aqm.Rate) Port { return Port{Rate: rate, Carrier: own, Queue: aqm.Config{Limit: 2000}} }
			routers := []*rig{
				newRig(t, LayoutFused, Port{}, hop(360*aqm.Mbit)),
				newRig(t, LayoutPipeline, Port{Carrier: own}, hop(340*aqm.Mbit)),
				newRig(t, layoutWorkers, Port{Carrier: own}, hop(320*aqm.Mbit)),
				newRig(t, LayoutFused, Port{Carrier: own}, Port{}),
			}
			offered := 400 * aqm.Mbit
			gap := time.Duration(float64(time.Second) * segments * float64(100+carrier.Length(&own, overIPv4.Bytes())) / offered.Bytes(time.Second))
			var byClass []frame
			for _, class := range olympic {
				p := overIPv4
				p.TOS = uint8(class.DSCP[0]) << 2
				byClass = append(byClass, superPacket(p, segments, size))
			}

			random, lastHop := rand.New(rand.NewPCG(1, 2)), 0
			var sent [3]float64
			for i := range rounds + 300 {
				var frames []frame
				if class := random.IntN(3); i < rounds {
					frames = byClass[class : class+1]
					sent[class] += segments
				}
				for j, r := range routers {
					if j == len(routers)-1 {
						lastHop += len(frames)
					}
					r.now += gap
					r.inject(0, frames...)
					frames = r.ports[1].take()
				}
			}

			var loss [3]float64
			var arrived uint64
			for i, class := range routers[3].Snapshot().Ports[1].Classes {
				loss[i], arrived = 1-float64(class.Arrivals)/sent[i], arrived+class.Arrivals
				// The counts add up to what was sent. Their part above 1 stands for the drops.
				// Rounding them to the levels 1 and 2 adds at least as much variance again.
				variance := sent[i] * loss[i]
				if own == inDSCP {
					variance *= 2
				}
				if tolerance := 4 * math.Sqrt(variance); math.Abs(class.VirtualArrivals-sent[i]) > tolerance {
					t.Errorf("class %d: the counts add up to %.0f, want %.0f ± %.0f", i, class.VirtualArrivals, sent[i], tolerance)
				}
			}
			tolerance := 3 * math.Sqrt(1/(sent[0]*loss[0])+1/(sent[1]*loss[1]))
			if t.Logf("loss %.4f; %d segments in %d frames", loss, arrived, lastHop); math.Abs(loss[1]/loss[0]/2-1) > tolerance || math.Abs(loss[2]/loss[0]/4-1) > tolerance {
				t.Errorf("loss %.4f, want 1:2:4 within %.3f", loss, tolerance)
			}
			if float64(lastHop) > 0.75*float64(arrived) {
				t.Errorf("%d segments crossed the last hop in %d frames, so few were super-packets", arrived, lastHop)
			}
		})
	}
}

func TestOffloadThatDisagreesWithItsPacketIsDropped(t *testing.T) {
	tcp4, tcp6 := overIPv4, overIPv6
	tcp4.TCP, tcp6.TCP = &layers.TCP{}, &layers.TCP{}

	for name, test := range map[string]struct {
		packet craft.Packet
		damage func(*frame)
	}{
		"segment size 0":          {tcp4, func(f *frame) { f.segmentSize = 0 }},
		"checksum past the end":   {tcp4, func(f *frame) { f.checksum.Start = len(f.bytes) }},
		"its field past the end":  {tcp6, func(f *frame) { f.checksum.Offset = 0xFFFF }},
		"checksum in the headers": {tcp4, func(f *frame) { f.checksum.Start = 1 }},
		"UDP's field in TCP":      {tcp4, func(f *frame) { f.checksum.Offset = 6 }},
		"TCP called UDP":          {tcp4, func(f *frame) { f.gso = port.GSOUDP }},
		"UDP called TCP":          {overIPv4, func(f *frame) { f.gso = port.GSOTCP4 }},
		"IPv4 called IPv6":        {tcp4, func(f *frame) { f.gso = port.GSOTCP6 }},
		"IPv6 called IPv4":        {tcp6, func(f *frame) { f.gso = port.GSOTCP4 }},
		"UDP to be fragmented":    {overIPv6, func(f *frame) { f.gso = 3 }},
		"a flag and no type":      {tcp4, func(f *frame) { f.gso = 0x80 }},
		"TCP header past the end": {tcp4, func(f *frame) { f.bytes[f.checksum.Start+12] = 15 << 4 }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Gbit})
			f := superPacket(test.packet, 3, 10)
			test.damage(&f)
			r.inject(0, f)
			r.dropped(stats.BadOffload, 1)
			r.idle()
		})
	}
}

func TestQueueOfLoneSurvivorsHoldsBoundedMemory(t *testing.T) {
	const limit, segments, size = 2 * account.MaxSuperPackets, 40, 1400
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fifo", Limit: limit}})
	r.ports[1].discard = true
	r.inject(0, slices.Repeat([]frame{sized(0, size+42)}, limit+1)...)

	// Each super-packet finds room for one segment.
	f, most := superPacket(overIPv4, segments, size), 0
	for range 2 * limit {
		r.advance((size + 42) * 8 * time.Nanosecond)
		r.inject(0, f)
		most = max(most, r.superPackets())
	}
	if queued := r.Snapshot().Ports[1].Queued; queued != limit || most != account.MaxQueuedSuperPackets {
		t.Errorf("%d packets are queued, and up to %d super-packets were", queued, most)
	}
	r.dropped(stats.Overflow, 2*limit*(segments-1))
	r.advance(maxLag)
	r.idle()
}

func TestReloadsKeepEverySegmentInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		anyConfig := func() Config {
			return withLayout(Config{Classes: olympic, Ports: []Port{{Queue: aqm.Config{Limit: 1}}, {
				Rate:    rapid.SampledFrom([]aqm.Rate{50 * aqm.Mbit, 500 * aqm.Mbit, 5 * aqm.Gbit}).Draw(t, "rate"),
				Delay:   rapid.SampledFrom([]time.Duration{0, time.Millisecond}).Draw(t, "delay"),
				Carrier: rapid.SampledFrom([]Carrier{{}, option, shim}).Draw(t, "carrier"),
				Queue:   aqm.Config{Discipline: "fifo", Limit: rapid.SampledFrom([]int{500, 600}).Draw(t, "limit")},
			}}}, rapid.SampledFrom(allLayouts).Draw(t, "layout"))
		}
		r := newRigOf(t, anyConfig())
		var want [][]byte
		for range 4 {
			f := anySuperPacket(t)
			want = append(want, onTheWire(t, f)...)
			r.inject(0, f)
			r.ports[1].stuck = rapid.Bool().Draw(t, "stuck")
			r.advance(rapid.SampledFrom([]time.Duration{0, 30 * time.Microsecond, 700 * time.Microsecond}).Draw(t, "pause"))
			r.reload(anyConfig())
			r.drops()
		}
		r.ports[1].stuck = false
		r.advance(maxLag)
		r.idle()

		// Another router takes off whichever carrier each has.
		edge := newRig(t, LayoutFused, Port{}, Port{IO: IOAFXDP}, Port{Carrier: shim}, Port{Carrier: option})
		edge.inject(0, asFrames(onTheWire(t, r.ports[1].take()...))...)
		for _, segment := range want {
			ip := hdr.IP(segment[hdr.EthernetLen:])
			ip.DecrementTTL()
			ip.DecrementTTL()
			hdr.Ethernet(segment).Set(hostMAC, routerMAC, ip.EtherType())
		}
		sameFrames(t, onTheWire(t, edge.ports[1].take()...), want)
	})
}

func TestReloadCountsEachSegmentOfARemovedPort(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Gbit, Delay: time.Second})
	r.inject(0, superPacket(overIPv4, 60, 1000), superPacket(overIPv4, 60, 1000))
	r.advance(300 * time.Microsecond) // some are crossing the delay, some in a run, and the rest queued
	r.reload(Config{Classes: olympic, Ports: []Port{{}}})
	r.dropped(stats.PortRemoved, 120)
}

func TestCaptureShowsTheSegmentThatWasDropped(t *testing.T) {
	r := newRig(t, LayoutFused, Port{}, Port{Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fifo", Limit: 2}})
	capture := &account.Capture{DroppedOnly: true}
	if err := r.StartCapture(capture); err != nil {
		t.Fatal(err)
	}
	r.reload(r.config) // which a capture outlives
	r.inject(0, superPacket(overIPv4, 5, 1000))
	r.dropped(stats.Overflow, 2)

	var ids []uint16
	capture.Collect(func(c *account.Record) {
		if ids = append(ids, be.Uint16(c.Frame()[hdr.EthernetLen+4:])); c.Length != 1042 || c.Reason != stats.Overflow {
			t.Errorf("captured %d bytes, for %v", c.Length, c.Reason)
		}
	})
	if !slices.Equal(ids, []uint16{3, 4}) {
		t.Errorf("captured the IDs %v", ids)
	}
}

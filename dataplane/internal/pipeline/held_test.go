//go:build linux

package pipeline_test

import (
	"encoding/binary"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// A holder plays a kernel that holds packets. A file takes the verdicts to drop.
type holder struct {
	drops  *os.File
	latest uint32
}

func newHolder(t *testing.T) *holder {
	t.Helper()
	drops, err := os.CreateTemp(t.TempDir(), "")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = drops.Close() })
	return &holder{drops: drops}
}

// hold returns the frame for a packet that has come in by link 0.
func (h *holder) hold(p craft.Packet) frame {
	f := frameOf(p)
	h.latest++
	f.held = port.Held{Ticket: port.Ticket{Socket: int32(h.drops.Fd()), Queue: 1, ID: h.latest}, Interface: 1}
	if whole := len(f.bytes); whole > port.FullFrame {
		f.bytes, f.held.Rest, f.gso = f.bytes[:port.FullFrame], uint32(whole-port.FullFrame), port.GSOTCP4
	}
	return f
}

// own returns the frame for a datagram from a socket of the machine.
func (h *holder) own(toPort uint16) frame {
	f := h.hold(craft.Packet{From: address4(1, 1), To: address4(1, 2), Port: toPort, Payload: make([]byte, 1400)})
	f.held.Interface, f.blocks = 0, true
	return f
}

func (h *holder) superPacket(segments int) frame {
	const fullPayload = hdr.EthernetMTU - 40
	return h.hold(craft.Packet{From: address4(0, 2), To: address4(1, 2), TOS: 2, TCP: &layers.TCP{ACK: true}, Payload: make([]byte, segments*fullPayload)})
}

// dropped returns the IDs of the packets that it has been told to drop.
func (h *holder) dropped(t rapid.TB) (ids []uint32) {
	const verdictLen = 32 // it ends with the ID
	verdicts, err := os.ReadFile(h.drops.Name())
	if err != nil {
		t.Fatal(err)
	}
	for verdict := range slices.Chunk(verdicts, verdictLen) {
		ids = append(ids, binary.BigEndian.Uint32(verdict[verdictLen-4:]))
	}
	return ids
}

func behindKernel(layout Layout, wan Port) Config {
	return withLayout(Config{Forwarding: settings.ForwardingKernel, Classes: olympic, Ports: []Port{{}, wan}}, layout)
}

func TestEachHeldPacketGetsOneVerdict(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		config := func() Config {
			return behindKernel(rapid.SampledFrom(allLayouts).Draw(rt, "layout"), Port{
				Rate: 20 * aqm.Mbit, Delay: rapid.SampledFrom([]time.Duration{0, time.Millisecond}).Draw(rt, "delay"),
				Queue: aqm.Config{Limit: rapid.IntRange(5, 60).Draw(rt, "limit"), Discipline: rapid.SampledFrom([]string{"epld", "fq_codel"}).Draw(rt, "discipline")},
			})
		}
		h, r := newHolder(t), newRigOf(rt, config())
		for range 15 {
			switch rapid.IntRange(0, 9).Draw(rt, "action") {
			case 0:
				r.reload(config())
			case 1: // the other way, and back
				r.reload(Config{Classes: olympic, Ports: []Port{{}, {}}})
				r.reload(config())
			case 2, 3:
				r.inject(1, h.own(1), h.own(1), h.own(1), h.own(2), h.hold(overIPv6))
			case 4, 5:
				r.advance(time.Duration(rapid.IntRange(1, 10).Draw(rt, "ms")) * time.Millisecond)
			default:
				r.inject(1, h.superPacket(rapid.IntRange(2, 40).Draw(rt, "segments")))
			}
			r.drops()
		}
		for range 20 {
			r.advance(maxLag / 2)
		}

		ids, segments := h.dropped(rt), uint64(0)
		for _, f := range r.ports[1].take() {
			ids, segments = append(ids, f.held.ID), segments+max(uint64(f.held.Served), 1)
		}
		var counted uint64
		s := r.Snapshot()
		for _, class := range s.Ports[1].Classes {
			counted += class.SentPackets
		}
		slices.Sort(ids)
		if r.drops(); len(ids) != int(h.latest) || len(slices.Compact(ids)) != int(h.latest) || s.InFlight != 0 || s.Buffers != 0 || counted != segments {
			rt.Fatalf("%d packets got %d verdicts; %d are in flight, in %d buffers; %d segments left, and %d were counted", h.latest, len(ids), s.InFlight, s.Buffers, segments, counted)
		}
	})
}

func TestAHeldSuperPacketLosesOnlyTheSegmentsThatFindNoRoom(t *testing.T) {
	h, r := newHolder(t), newRigOf(t, behindKernel(LayoutFused, Port{Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "fifo", Limit: 9}}))
	r.inject(1, h.superPacket(40))
	r.advance(time.Millisecond)

	r.dropped(stats.Overflow, 30) // one is on the link, and nine wait
	if held, sent := r.only(1).held, r.Snapshot().Ports[1].Classes[2].SentBytes; held.Dropped != 30 || sent != 10*port.FullFrame {
		t.Errorf("the verdict drops %d segments, and %d bytes count as sent", held.Dropped, sent)
	}
}

func TestOwnBurstsWaitButDelayNobodyElse(t *testing.T) {
	h, r := newHolder(t), newRigOf(t, behindKernel(LayoutFused, Port{Rate: 10 * aqm.Mbit, Queue: aqm.Config{Trigger: "pi2"}}))
	const burst, packetTime = 100, 1154 * time.Microsecond // 1442 bytes

	var frames []frame
	for range burst {
		frames = append(frames, h.own(1))
	}
	transit := h.hold(overIPv4)
	r.inject(1, append(frames, transit)...)
	for range burst * 10 {
		r.advance(packetTime / 10)
	}

	sent := r.ports[1].take()
	place := slices.IndexFunc(sent, func(f frame) bool { return f.held == transit.held })
	if len(sent) != burst+1 || place > 3 {
		t.Fatalf("%d packets have left in the time of %d, and the forwarded one as number %d", len(sent), burst, place)
	}
	if !slices.IsSortedFunc(slices.Delete(sent, place, place+1), func(a, b frame) int { return int(a.held.ID) - int(b.held.ID) }) {
		t.Error("the burst is out of order")
	}
}

func TestASenderThatDoesNotWaitLosesPackets(t *testing.T) {
	h, r := newHolder(t), newRigOf(t, behindKernel(LayoutFused, Port{Rate: 10 * aqm.Mbit, Queue: aqm.Config{Limit: 50}}))
	for i := range 5000 {
		r.inject(1, h.own(uint16(1+i%40)))
	}
	if drops, held := r.drops(), r.Snapshot().InFlight; held > 600 || len(h.dropped(t)) != 5000-int(held)-len(r.ports[1].take()) {
		t.Errorf("%d packets are in flight, and the drops are %v", held, drops)
	}
}

//go:build linux

package pipeline_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/account"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
)

func TestSuperPacketLeavesInAsFewFramesAsItsPortAllowsAndCountsTheSame(t *testing.T) {
	const segments, size, wire = 20, 1000, 1042
	meter := []Rule{{Meter: &Meter{Rate: aqm.Gbit}}}

	for name, test := range map[string]struct {
		in, out         Port
		frames, carrier int
	}{
		"plain edge":   {Port{}, Port{}, 1, 0},
		"fast":         {Port{}, Port{Rate: aqm.Gbit}, 1, 0},
		"7 in 250 µs":  {Port{}, Port{Rate: 7.5 * wire * 32 * aqm.Kbit}, 3, 0},
		"slow":         {Port{}, Port{Rate: 60 * aqm.Mbit}, segments, 0},
		"delayed":      {Port{}, Port{Delay: time.Microsecond}, 1, 0},
		"dscp":         {Port{}, Port{Rate: aqm.Gbit, Carrier: inDSCP}, 1, 0},
		"option":       {Port{}, Port{Rate: aqm.Gbit, Carrier: option}, 1, 12},
		"shim":         {Port{}, Port{Rate: aqm.Gbit, Carrier: shim}, segments, 12},
		"surf":         {Port{}, Port{Rate: aqm.Gbit, Queue: aqm.Config{Discipline: "surf"}}, 1, 0},
		"pepd for RTP": {Port{}, Port{RTP: true, Queue: aqm.Config{Discipline: "pepd"}}, segments, 0},
		"metered":      {Port{Rules: meter}, Port{}, segments, 0},
		"afxdp":        {Port{}, Port{IO: IOAFXDP}, segments, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, LayoutFused, test.in, test.out)
			r.inject(0, superPacket(overIPv4, segments, size))
			r.drops() // with segments in the queue, and in a run
			r.advance(5 * time.Millisecond)

			frames := r.ports[1].take()
			if len(frames) != test.frames || (frames[0].segmentSize == size) != (test.frames < segments) {
				t.Errorf("%s: %d frames, to be split by %d; want %d", name, len(frames), frames[0].segmentSize, test.frames)
			}
			gold := r.Snapshot().Ports[1].Classes[0]
			got := []uint64{gold.Arrivals, uint64(gold.VirtualArrivals), gold.SentPackets, gold.SentBytes, uint64(len(r.drops()))}
			if diff := cmp.Diff([]uint64{segments, segments, segments, segments * uint64(wire+test.carrier), 0}, got); diff != "" {
				t.Errorf("%s: %s", name, diff)
			}
		})
	}
}

func TestSuperPacketsAtAStuckPortHoldUpNoOtherEvenThroughAReload(t *testing.T) {
	const sent, segments = 2 * (account.MaxSuperPackets + pipeline.ReceivedSuperPackets), 10
	long := aqm.Config{Discipline: "fifo", Limit: sent * segments}
	r := newRig(t, LayoutFused, Port{}, Port{Queue: long})
	r.ports[1].stuck = true
	r.inject(0, slices.Repeat([]frame{superPacket(overIPv4, segments, 1000)}, sent)...)

	back := overIPv4
	back.From, back.To = back.To, back.From
	r.inject(1, superPacket(back, segments, 1000))
	r.only(0)

	r.drops()
	r.reload(Config{Classes: olympic, Ports: []Port{{}, {Carrier: shim, Queue: long}}})
	r.ports[1].stuck = false
	r.advance(time.Millisecond)
	got, want := len(r.ports[1].take()), account.MaxQueuedSuperPackets+(sent-account.MaxQueuedSuperPackets)*segments
	if got != want || len(r.drops()) > 0 || r.superPackets() != 0 {
		t.Errorf("%d frames left, want %d; drops %v", got, want, r.drops())
	}
}

// superPackets returns how many port 1 holds.
func (r *rig) superPackets() int { return int(r.Link(1).SuperPackets.Load()) }

// udpPseudoHeader returns what the checksum field of a short datagram holds until it is finished.
func udpPseudoHeader(p craft.Packet) uint16 {
	return ^craft.Checksum(append(slices.Concat(p.From.AsSlice(), p.To.AsSlice()), 0, 17, 0, byte(8+len(p.Payload))))
}

func TestUnknownChecksumIsFinishedOnlyIfItIsUnfinished(t *testing.T) {
	for _, p := range overBoth {
		right := frameOf(p)
		field := len(right.bytes) - len(p.Payload) - 2
		checksum := binary.BigEndian.Uint16(right.bytes[field:])

		for given, want := range map[uint16]uint16{checksum: checksum, udpPseudoHeader(p): checksum, checksum + 1: checksum + 1} {
			r := newRig(t, LayoutFused, Port{IO: IOAFXDP}, Port{IO: IOAFXDP, Carrier: shim})
			f := frame{bytes: slices.Clone(right.bytes), checksumUnknown: true}
			binary.BigEndian.PutUint16(f.bytes[field:], given)
			r.inject(0, f)

			out := r.only(1)
			if got := binary.BigEndian.Uint16(out.bytes[field+hdr.ShimLen:]); got != want || out.checksum.Start != 0 || !bytes.HasSuffix(out.bytes, p.Payload) {
				t.Errorf("%v: checksum %#x left as %#x, want %#x", p.To, given, got, want)
			}
		}
	}
}

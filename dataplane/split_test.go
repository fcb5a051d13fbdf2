//go:build linux

package dataplane

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/craft"
)

func TestSuperPacketStaysWholeOnlyAtAPlainEdgeAndCountsTheSame(t *testing.T) {
	const segments, size = 20, 1000
	meter := []Rule{{Meter: &Meter{Rate: aqm.Gbit}}}

	for name, test := range map[string]struct {
		in, out Port
		frames  int
	}{
		"plain edge": {Port{}, Port{}, 1},
		"shaped":     {Port{}, Port{Rate: aqm.Gbit}, segments},
		"delayed":    {Port{}, Port{Delay: time.Microsecond}, segments},
		"core":       {Port{}, Port{Carrier: inDSCP}, segments},
		"metered":    {Port{Rules: meter}, Port{}, segments},
		"afxdp":      {Port{}, Port{IO: IOAFXDP}, segments},
	} {
		r := newRig(t, LayoutFused, test.in, test.out)
		r.inject(0, superPacket(overIPv4, segments, size))
		r.advance(time.Millisecond)

		frames := r.ports[1].take()
		if len(frames) != test.frames || (frames[0].segmentSize == size) != (test.frames == 1) || frames[0].ip().TTL() != 63 {
			t.Errorf("%s: %d frames, to be split by %d; want %d", name, len(frames), frames[0].segmentSize, test.frames)
		}
		gold := r.snapshot().Ports[1].Classes[0]
		got := []uint64{gold.Arrivals, uint64(gold.VirtualArrivals), gold.SentPackets, gold.SentBytes, uint64(len(r.drops()))}
		if diff := cmp.Diff([]uint64{segments, segments, segments, segments * (42 + size), 0}, got); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestWholeSuperPacketsAtAStuckPortHoldUpNoOtherEvenThroughAReload(t *testing.T) {
	const sent, segments = 3 * largeBuffers, 10
	r := newRig(t, LayoutFused, Port{}, Port{Queue: aqm.Config{Discipline: "fifo", Limit: 5000}})
	r.ports[1].stuck = true
	r.inject(0, slices.Repeat([]frame{superPacket(overIPv4, segments, 1000)}, sent)...)

	back := overIPv4
	back.From, back.To = back.To, back.From
	r.inject(1, superPacket(back, segments, 1000))
	if got := len(r.ports[0].take()); got != segments {
		t.Errorf("%d frames went the other way, want %d", got, segments)
	}

	r.reload(Config{Classes: olympic, Ports: []Port{{}, {Carrier: shim, Queue: aqm.Config{Discipline: "fifo", Limit: 5000}}}})
	r.ports[1].stuck = false
	r.advance(time.Millisecond)
	if got, want := len(r.ports[1].take()), maxWhole+(sent-maxWhole)*segments; got != want || len(r.drops()) > 0 || r.classifier.whole.Load() != 0 {
		t.Errorf("%d frames left, want %d; drops %v", got, want, r.drops())
	}
}

func TestUnknownChecksumIsFinishedOnlyIfItIsUnfinished(t *testing.T) {
	for _, p := range overBoth {
		right := frameOf(p)
		field := len(right.bytes) - len(p.Payload) - 2
		addresses := slices.Concat(p.From.AsSlice(), p.To.AsSlice())
		pseudoHeader := ^craft.Checksum(append(addresses, 0, 17, 0, byte(8+len(p.Payload))))
		checksum := binary.BigEndian.Uint16(right.bytes[field:])

		for given, want := range map[uint16]uint16{checksum: checksum, pseudoHeader: checksum, checksum + 1: checksum + 1} {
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

//go:build linux

package lab

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// A tap counts a flow of iperf3's where it leaves one host and reaches the other.
// That gives what iperf3's own report lacks: delays, marks, TCP's lost packets,
// and figures for a run that is cut short.
type tap struct {
	*ledger
	leaving, arriving *namespaces.Sink
	start             time.Time // of the run

	underWay    map[packetID]time.Time // the lost ones stay until their ID comes round
	batch       []namespaces.Received
	first, last time.Time // of the packets of data that left, and of any arrival
}

// A packetID is a source port and an IP ID, which Linux counts up for each
// connected socket.
type packetID [2]uint16

func idOf(p *namespaces.Received) packetID {
	return packetID{binary.BigEndian.Uint16(p.Head[20:]), binary.BigEndian.Uint16(p.Head[4:])}
}

func newTap(l *ledger, firstPort, toPort uint16) (t *tap, err error) {
	t = &tap{ledger: l, underWay: map[packetID]time.Time{}}
	lastPort := firstPort + uint16(l.Count-1)
	if t.leaving, err = l.out.Tap(firstPort, lastPort, toPort); err != nil {
		return nil, err
	}
	if t.arriving, err = l.in.Tap(firstPort, lastPort, toPort); err != nil {
		t.leaving.Close()
		return nil, err
	}
	return t, nil
}

// poll counts what has passed since the last time.
func (t *tap) poll() {
	// The arrivals are read first, so that each has been seen to leave.
	t.batch = slices.AppendSeq(t.batch[:0], t.arriving.Packets())

	for p := range t.leaving.Packets() {
		if !t.isData(&p) {
			continue
		}
		if t.first.IsZero() {
			t.first = p.At
		}
		t.underWay[idOf(&p)] = p.At
		t.sent(0, t.window(p.At.Sub(t.start)))
	}
	for _, p := range t.batch {
		if sentAt, seen := t.underWay[idOf(&p)]; seen && t.isData(&p) {
			delete(t.underWay, idOf(&p))
			t.delivered(0, t.window(sentAt.Sub(t.start)), ethernetLen+p.Len, p.Head[1], p.At.Sub(sentAt))
			t.last = time.Now()
		}
	}
}

// isData tells a packet from those with which iperf3 opens and closes a stream.
func (t *tap) isData(p *namespaces.Received) bool {
	const longestGreeting = 20 + 32 + 37 // IP, TCP with timestamps, and iperf3's cookie
	return p.Len > longestGreeting || p.Len == t.Size-ethernetLen && t.Congestion == ""
}

// drain waits for the packets that are on their way.
func (t *tap) drain() {
	for t.last = time.Now(); time.Since(t.last) < t.quiet; time.Sleep(pollInterval) {
		t.poll()
	}
}

func (t *tap) missed() uint64 { return t.leaving.Missed() + t.arriving.Missed() }

func (t *tap) close() {
	t.leaving.Close()
	t.arriving.Close()
}

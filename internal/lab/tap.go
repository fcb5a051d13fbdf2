//go:build linux

package lab

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario"
)

const (
	// Each tapped flow has a server port, and each of its sources a client port. They are
	// clear of iperf3's usual ones, and of those that Linux hands out.
	firstServerPort = 7000
	firstClientPort = 10_000

	tcpHeaders    = hdr.EthernetLen + hdr.IPv4Len + 20
	tcpTimestamps = 12 // the option that Linux adds to each segment

	pollInterval = 2 * time.Millisecond
)

// A tap counts the packets of TCP or of iperf3 where they leave one host and reach the
// other. Their sockets tell nothing of single packets: not their delays, not their
// marks, and not which of them were lost.
type tap struct {
	*flowCounter
	serverPort, clientPort uint16 // the latter is that of the flow's first source
	leaving, arriving      *namespaces.Sink

	smallBuffers bool // the hosts could not be given larger ones for TCP

	inFlight    map[packetID]departure // a lost packet stays until its ID is used again
	batch       []namespaces.Received
	first, last time.Time         // when the first packet with data left, and the latest arrived
	sequences   map[uint16]uint32 // by source port, the end of the data that has arrived
}

// A packetID is a source port and an IP ID, which Linux counts up for each
// connected socket.
type packetID struct{ port, id uint16 }

// A departure is when a packet left, and its length with the IP header.
type departure struct {
	at     time.Time
	length int
}

func idOf(p *namespaces.Received) packetID {
	return packetID{port: binary.BigEndian.Uint16(p.Head[hdr.IPv4Len:]), id: binary.BigEndian.Uint16(p.Head[4:])}
}

// tcpPayload returns the bytes of data in a TCP packet.
func tcpPayload(p *namespaces.Received) int {
	return p.Len - hdr.IPv4Len - 4*int(p.Head[hdr.IPv4Len+12]>>4)
}

// newTap returns the tap of the flow with the given index. The tapped flows before it have
// so many sources together.
func newTap(c *flowCounter, index, sources int) (t *tap, err error) {
	t = &tap{
		flowCounter: c, serverPort: firstServerPort + uint16(index), clientPort: firstClientPort + uint16(sources),
		inFlight: map[packetID]departure{}, sequences: map[uint16]uint32{},
	}
	lastPort := t.clientPort + uint16(c.Count-1)
	if t.leaving, err = c.from.Tap(t.clientPort, lastPort, t.serverPort); err != nil {
		return nil, err
	}
	if t.arriving, err = c.to.Tap(t.clientPort, lastPort, t.serverPort); err != nil {
		t.leaving.Close()
		return nil, err
	}
	return t, nil
}

// poll counts the packets that have passed since the last call.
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
		t.inFlight[idOf(&p)] = departure{at: p.At, length: p.Len}
		t.sent(0, t.window(p.At.Sub(t.start)))
	}
	for _, p := range t.batch {
		if !t.isData(&p) {
			continue
		}
		t.countArrival(&p)
		if t.last = time.Now(); t.Source == scenario.IperfTCP {
			t.countNewData(&p)
		}
	}
}

// countArrival counts each packet that an arrival stands for. The last router of a path with
// a shim joins TCP segments that follow each other, and their IP IDs are consecutive.
func (t *tap) countArrival(p *namespaces.Received) {
	headers := 0
	if t.IsTCP() {
		headers = p.Len - tcpPayload(p)
	}
	for id, left := idOf(p), p.Len-headers; left > 0; id.id++ {
		sent, seen := t.inFlight[id]
		if !seen {
			return
		}
		delete(t.inFlight, id)
		t.delivered(0, t.window(sent.at.Sub(t.start)), delivery{at: p.At, delay: p.At.Sub(sent.at), frame: hdr.EthernetLen + sent.length, tos: p.Head[1]})
		left -= sent.length - headers
	}
}

// countNewData stands in for iperf3's receiver, which does not say when it read what. It
// goes by the highest sequence number, so lost data counts a little before it is resent.
func (t *tap) countNewData(p *namespaces.Received) {
	port, sequence := idOf(p).port, binary.BigEndian.Uint32(p.Head[hdr.IPv4Len+4:])
	highest, known := t.sequences[port]
	if !known {
		highest = sequence
	}
	if end := sequence + uint32(tcpPayload(p)); int32(end-highest) > 0 {
		t.received(int(end-highest), p.At)
		t.sequences[port] = end
	}
}

// isData tells a packet with data from those that open and close a connection or a stream.
func (t *tap) isData(p *namespaces.Received) bool {
	const longestGreeting = hdr.IPv4Len + 32 + 37 // with TCP, its timestamps, and iperf3's cookie
	if t.Source == scenario.TCP {
		return tcpPayload(p) > 0
	}
	return p.Len > longestGreeting || t.Source == scenario.IperfUDP && p.Len == t.Size-hdr.EthernetLen
}

// drain waits for the packets that are on their way.
func (t *tap) drain() {
	for t.last = time.Now(); time.Since(t.last) < t.quietTime(); time.Sleep(pollInterval) {
		t.poll()
	}
}

func (t *tap) missed() uint64 { return t.leaving.Missed() + t.arriving.Missed() }

func (t *tap) close() {
	t.leaving.Close()
	t.arriving.Close()
}

//go:build linux

// Package port defines the interface that every kind of port implements, and the metadata
// that goes with each packet.
package port

import (
	"time"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
)

const (
	// BatchSize is the most packets that a port or a stage handles in one step.
	BatchSize = 64

	// BatchBytes ends a batch of super-packets early, so that they are still in the
	// CPU's cache when they are sent.
	BatchBytes = 448 << 10

	// MaxFrame is the longest frame that a port hands over whole: the longest
	// IPv6 packet, in a shim.
	MaxFrame = hdr.EthernetLen + hdr.ShimLen + hdr.IPv6Len + hdr.MaxIPLength

	// FullFrame is the longest frame at Ethernet's usual MTU.
	FullFrame = hdr.EthernetLen + hdr.EthernetMTU

	// MaxSuperPacket is the most that IPv4's length field can say, and that Linux
	// sends without splitting it first.
	MaxSuperPacket = hdr.MaxIPLength
)

type (
	// A Packet is a buffer with the router's metadata.
	Packet = microengine.Packet[Meta]
	// A Pool owns the router's packets.
	Pool = microengine.Pool[Meta]
	// A Cache is one engine's access to the pool.
	Cache = microengine.Cache[Meta]
	// A Ring takes packets from one stage to the next.
	Ring = microengine.Ring[*Packet]
)

// A Port moves Ethernet frames in batches, and never blocks. One goroutine may
// send while one for each receive queue receives.
type Port interface {
	// RxQueue returns the receive queue for one of the receive stages. All frames of a flow
	// arrive on the same queue.
	RxQueue(receiver int) RxQueue

	// Send sends frames from the start of batch. The first sent frames went out, and the
	// next failed ones could not be sent. The rest found no room, and must start the next
	// batch. The caller still owns all of them.
	Send(batch []*Packet) (sent, failed int)

	// WaitToSend arranges for the engine to wake when the port may have room.
	WaitToSend(w *microengine.Wait)

	// Lost returns the total number of frames that the kernel dropped because the receive
	// queue was full. Any goroutine may call it.
	Lost() uint64
}

// An RxQueue is one receive queue of a port.
type RxQueue interface {
	// Receive fills the start of batch with frames in packets from the cache,
	// and returns how many. It sets Arrival, Frame and Offload.
	Receive(cache *Cache, batch []*Packet) int

	// WaitToReceive arranges for the engine to wake when frames may have arrived.
	WaitToReceive(w *microengine.Wait)
}

// WaitForBuffer arranges for the engine to wake shortly, when another stage may have freed
// a buffer.
func WaitForBuffer(w *microengine.Wait) { w.Until(microengine.Clock(time.Now()) + 50*time.Microsecond) }

// Meta is what the stages note about a packet.
type Meta struct {
	// Set by the port.
	Arrival time.Duration // when the frame reached the interface
	Offload Offload
	Frame   Frame
	IsHeld  bool // the kernel has the packet, and waits for a verdict; see HeldOf
	Blocks  bool // its sender is a socket of this machine, other than TCP's, which waits for it to leave

	// Set by the receive stage.
	In           uint8   // index of the input port; the same as Out if it came in by no port
	Transit      bool    // under "forwarding: kernel", it came in by a port
	Shaped       bool    // it has been through its input port's ingress
	Shimmed      bool    // it came in a shim, so the kernel could not read it
	Carried      bool    // it came with a count that is trusted
	Count        float64 // virtual count
	Label        float32 // SURF's; the queue stage adds it at the edge
	Labelled     bool
	Unchangeable bool       // it is held, and must go on as it came, whatever is done to the copy
	Quotes       hdr.Option // the carrier that a held ICMP error may quote
	AtL3         bool       // the packet starts with its IP header

	// Set by the classify stage.
	Class      uint8
	Out        uint8 // index of the port
	CarrierLen uint8 // bytes that the carrier will add
	Budgeted   bool  // it counts against its port's budget of super-packets

	ExtraSegments uint16 // a super-packet's number of segments, minus one
	SegmentHeader uint16 // an unsplit super-packet's IP and transport header length
	Segment       uint16 // the packet's index in the super-packet that it was split from
	Flow          uint32
	To            hdr.MAC // the next hop's link address

	// Set by the queue stage.
	Queued uint16        // how many of a super-packet's segments are still in the queue
	Due    time.Duration // when to send it, which is after the link's delay
}

// Segments returns how many packets this one will be on the wire.
func (m *Meta) Segments() uint64 { return 1 + uint64(m.ExtraSegments) }

// SegmentLen returns the length of segment i of a super-packet that goes on whole.
func SegmentLen(p *Packet, i int) int {
	size := int(p.Meta.Offload.SegmentSize)
	return min(int(p.Meta.SegmentHeader)+size, Length(p)-i*size)
}

// Frame says whether a frame is the router's to route.
type Frame uint8

// The kinds of frame.
const (
	Unicast   Frame = iota // to the port's own address
	Foreign                // broadcast, multicast, or to another station
	Tagged                 // for a VLAN
	Oversize               // longer than MaxFrame
	Truncated              // the port had room for only a part of it
)

// Offload describes the checksum offload and GSO that the sender left for a network card.
type Offload struct {
	// ChecksumStart, if not zero, is where a partial checksum starts. It counts from the
	// start of the buffer, so it stays valid as headers are added and removed.
	ChecksumStart  uint32
	ChecksumOffset uint16

	// GSO, unless it is NoGSO, marks a super-packet. SegmentSize is then the
	// payload of each of its segments but the last.
	SegmentSize uint16
	GSO         GSO

	// ChecksumUnknown is set if the port cannot tell whether the checksum is partial. XDP
	// does not report checksum offload.
	ChecksumUnknown bool
}

// Checksum returns the packet's unfinished checksum, if it has one, counted
// from the packet's present first byte.
func Checksum(p *Packet) (hdr.PartialChecksum, bool) {
	o := &p.Meta.Offload
	return hdr.PartialChecksum{Start: int(o.ChecksumStart) - p.Offset(), Offset: int(o.ChecksumOffset)}, o.ChecksumStart != 0
}

// SetChecksum is the inverse of Checksum.
func SetChecksum(p *Packet, c hdr.PartialChecksum) {
	p.Meta.Offload.ChecksumStart = uint32(p.Offset() + c.Start)
	p.Meta.Offload.ChecksumOffset = uint16(c.Offset)
}

// FinishChecksum completes the checksum of an IP packet, if it is unfinished.
func FinishChecksum(p *Packet) {
	if checksum, partial := Checksum(p); partial {
		checksum.Finish(p.Bytes())
		p.Meta.Offload.ChecksumStart = 0
	}
}

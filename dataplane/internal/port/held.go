//go:build linux

package port

import (
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/microengine"
)

// Held describes a packet that stays in the kernel while the stages handle a copy of it,
// as under "forwarding: kernel". The kernel keeps it until it gets a verdict.
type Held struct {
	Ticket

	Mark      uint32 // the firewall's
	Priority  uint32
	Interface int32   // the index of the one that it came in by; zero for the machine's own
	Sender    hdr.MAC // zero unless it came in by Ethernet and leaves by Ethernet

	// The packet as the kernel has it. Whatever the stages change of these in the copy is
	// changed in the packet when it is sent.
	TrafficClass uint8  // the codepoint and the ECN bits
	Length       uint32 // the bytes that the copy had
	Rest         uint32 // the bytes after those, as of a super-packet

	// How many of a super-packet's segments the queue has dropped, served, and marked with ECN.
	Dropped, Served, Marked uint16

	Next uint32 // the ID of the packet behind it, while they wait in front of the queue

	// Quotes is set for an ICMP error that may quote a packet with this carrier.
	Quotes hdr.Option
}

// A Ticket names a held packet in a verdict.
type Ticket struct {
	Socket int32
	ID     uint32
	Queue  uint16 // zero if the kernel does not hold the packet
}

// IsHeld reports whether the kernel waits for a verdict on the packet.
func (m *Meta) IsHeld() bool { return m.Held.Queue != 0 }

// Length returns the length of a packet, including what only the kernel has of it.
func Length(p *Packet) int { return p.Len() + int(p.Meta.Held.Rest) }

// A Finisher is a port that may have work left after Send has returned. The goroutine that
// sends must also call these.
type Finisher interface {
	// Finish does that work, and reports whether there was any.
	Finish() bool

	// WaitToFinish arranges for the engine to wake when there may be more.
	WaitToFinish(w *microengine.Wait)
}

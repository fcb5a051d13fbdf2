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
	Interface int32  // the index of the one that it came in by; zero for the machine's own
	Next      uint32 // the ID of the packet behind it, while they wait in front of the queue

	// The packet as the kernel has it. Whatever the stages change of these in the copy is
	// changed in the packet when it is sent.
	Rest         uint32 // the bytes that the copy lacks, as of a super-packet
	Length       uint16 // the bytes that the copy had
	TrafficClass uint8  // the codepoint and the ECN bits

	Sender hdr.MAC // zero unless it came in by Ethernet and leaves by Ethernet

	// How many of a super-packet's segments the queue has dropped, served, and marked with ECN.
	Dropped, Served, Marked uint16
}

// A Ticket names a held packet in a verdict.
type Ticket struct {
	Socket int32
	ID     uint32
	Queue  uint16
}

// Hold notes that the kernel holds the packet that a fresh one is a copy of.
func Hold(p *Packet, held Held) {
	p.Meta.IsHeld = true
	*HeldOf(p) = held
}

// Length returns the length of a packet, including what only the kernel has of it.
func Length(p *Packet) int {
	if p.Meta.IsHeld {
		return p.Len() + int(HeldOf(p).Rest)
	}
	return p.Len()
}

// A Finisher is a port that may have work left after Send has returned. The goroutine that
// sends must also call these.
type Finisher interface {
	// Finish does that work, and reports whether there was any.
	Finish() bool

	// WaitToFinish arranges for the engine to wake when there may be more.
	WaitToFinish(w *microengine.Wait)
}

//go:build linux

package lab

import (
	"encoding/binary"
	"math"
	"time"
)

// A probe is the start of a built-in source's payload: all that the receiver
// needs to count the packet. If it is part of a message it is also an RTP header,
// whose timestamp and marker bit tell a router where the message ends.
//
//	0   version   marker, part   window
//	4   message
//	8   source
//	12  time of sending, in µs
//	16  packets of the message so far
type probe struct {
	inMessage, endsMessage bool

	part    uint8  // index in the flow's classes
	window  uint16 // or uncounted
	message uint32
	source  uint32
	sentAt  uint32 // it wraps round, and so does packets
	packets uint16
}

const (
	uncounted = math.MaxUint16 // the window of a packet that is sent during the warm-up

	rtpVersion = 2 << 6
	rtpMarker  = 0x80
)

func (p *probe) write(b []byte) {
	b[0], b[1] = 0, p.part
	if p.inMessage {
		b[0] = rtpVersion
	}
	if p.endsMessage {
		b[1] |= rtpMarker
	}
	binary.BigEndian.PutUint16(b[2:], p.window)
	binary.BigEndian.PutUint32(b[4:], p.message)
	binary.BigEndian.PutUint32(b[8:], p.source)
	binary.BigEndian.PutUint32(b[12:], p.sentAt)
	binary.BigEndian.PutUint16(b[16:], p.packets)
}

func readProbe(b []byte) probe {
	return probe{
		inMessage:   b[0] == rtpVersion,
		endsMessage: b[1]&rtpMarker != 0,
		part:        b[1] &^ rtpMarker,
		window:      binary.BigEndian.Uint16(b[2:]),
		message:     binary.BigEndian.Uint32(b[4:]),
		source:      binary.BigEndian.Uint32(b[8:]),
		sentAt:      binary.BigEndian.Uint32(b[12:]),
		packets:     binary.BigEndian.Uint16(b[16:]),
	}
}

func microseconds(t time.Time) uint32 { return uint32(t.UnixMicro()) }

// delay returns how long the probe took, given the time at which it arrived.
func (p *probe) delay(arrival time.Time) time.Duration {
	return time.Duration(max(int32(microseconds(arrival)-p.sentAt), 0)) * time.Microsecond
}

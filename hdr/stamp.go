package hdr

import (
	"errors"
	"math"
)

// ErrStampVersion is the error for a carrier of an unknown format.
var ErrStampVersion = errors.New("unknown carrier version")

// A Stamp is what the shim and option carriers hold.
type Stamp struct {
	Count float64 // the virtual count, to the nearest 1/65536

	// Label is the packet's value under SURF, which drops the lowest labels first. It is
	// valid only if Labelled is set.
	Label    float32
	Labelled bool
}

// A stamp on the wire; docs/network.md has the diagrams.
//
//	version (1 byte), flags (1), count (4), label (4)
//
// Unknown flags are written as zero and ignored when read.
const (
	stampVersion = 1
	stampFlags   = 1
	stampCount   = 2
	stampLabel   = 6
	stampLen     = 10

	flagLabelled = 0x01

	countUnit = 1 << 16 // the count is in 16.16 fixed point
)

func (s Stamp) write(b []byte) {
	clear(b[:stampLen])
	b[0] = stampVersion
	be.PutUint32(b[stampCount:], uint32(min(max(s.Count*countUnit+0.5, 0), 1<<32-1)))
	if s.Labelled {
		b[stampFlags] = flagLabelled
		be.PutUint32(b[stampLabel:], math.Float32bits(s.Label))
	}
}

func readStamp(b []byte) (Stamp, error) {
	if b[0] != stampVersion {
		return Stamp{}, ErrStampVersion
	}
	s := Stamp{Count: float64(be.Uint32(b[stampCount:])) / countUnit}
	if b[stampFlags]&flagLabelled != 0 {
		s.Label, s.Labelled = math.Float32frombits(be.Uint32(b[stampLabel:])), true
	}
	return s, nil
}

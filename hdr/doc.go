// Package hdr reads and rewrites packet headers in place.
//
// A packet is validated once, by [ParseIP], and then read with plain
// accessors. Nothing here allocates, and no method of a validated packet
// panics, whatever its contents.
package hdr

import "encoding/binary"

var be, le = binary.BigEndian, binary.LittleEndian

// Package limit defines the limits that several packages check: the router, the reader of
// its file, scenarios and labs. The lengths of Ethernet and IP headers are in package hdr.
package limit

import "github.com/prorata-router/prorata/hdr"

// The most classes, ports and edge rules that one router can have.
const (
	Classes = 16
	Ports   = 64
	Rules   = 1000 // for each port
)

// RuleValues is the most addresses and ports that a file may list in all the rules of one port.
const RuleValues = 10_000

const (
	// UDPLen is the length of a UDP header.
	UDPLen = 8

	// SmallestFrame is the length of a frame of IPv4 and UDP with no payload. A virtual
	// link does not pad it to Ethernet's minimum.
	SmallestFrame = hdr.EthernetLen + hdr.IPv4Len + UDPLen
)

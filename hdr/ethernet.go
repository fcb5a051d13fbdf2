package hdr

// EthernetLen is the length of an untagged Ethernet header.
const EthernetLen = 14

// EthernetMTU is the longest payload of a standard Ethernet frame.
const EthernetMTU = 1500

// A MAC is an Ethernet address.
type MAC [6]byte

// An EtherType names the payload of an Ethernet frame.
type EtherType uint16

// The EtherTypes of IP.
const (
	EtherTypeIPv4 EtherType = 0x0800
	EtherTypeIPv6 EtherType = 0x86DD
)

// Ethernet is a frame of at least EthernetLen bytes.
type Ethernet []byte

// Type returns the frame's EtherType.
func (e Ethernet) Type() EtherType { return EtherType(be.Uint16(e[12:EthernetLen])) }

// Set writes the whole header.
func (e Ethernet) Set(destination, source MAC, payload EtherType) {
	h := (*[EthernetLen]byte)(e)
	*(*MAC)(h[:]), *(*MAC)(h[6:]) = destination, source
	be.PutUint16(h[12:], uint16(payload))
}

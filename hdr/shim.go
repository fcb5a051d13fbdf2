package hdr

// ShimLen is the length of a shim.
const ShimLen = stampLen + 2

// A Shim is the carrier that sits between the Ethernet and IP headers: a stamp,
// then the EtherType of what follows. It has at least ShimLen bytes.
type Shim []byte

// Stamp returns the stamp, or ErrStampVersion.
func (s Shim) Stamp() (Stamp, error) { return readStamp(s) }

// Type returns the EtherType of what follows the shim.
func (s Shim) Type() EtherType { return EtherType(be.Uint16(s[stampLen:])) }

// Set writes the whole shim.
func (s Shim) Set(stamp Stamp, payload EtherType) {
	stamp.write(s)
	be.PutUint16(s[stampLen:], uint16(payload))
}

package hdr

// IPv4 options (RFC 791 section 3.1).
const (
	optionEnd    = 0
	optionNOP    = 1
	optionCopied = 0x80 // the flag of an option that goes into every fragment
)

// Fragments are the parts of an IPv4 packet that is too big for a link.
type Fragments struct {
	whole     IP
	headerLen int
	size      int // of each fragment's payload
}

// CanFragment reports whether a router may fragment the packet: it is IPv4,
// without the don't-fragment flag.
func (ip IP) CanFragment() bool {
	return ip.Is4() && be.Uint16(ip[ipv4Fragment:])&dontFragment == 0
}

// Fragment plans to split a packet to fit an MTU. It fails if that is not
// allowed, if the header leaves no room, or if an offset would not fit its field.
func Fragment(ip IP, mtu int) (Fragments, bool) {
	if !ip.CanFragment() {
		return Fragments{}, false
	}
	headerLen := ipv4(ip).headerLen()
	size := (mtu - headerLen) &^ 7
	start := int(be.Uint16(ip[ipv4Fragment:])&fragmentOffset) * 8
	if size <= 0 || start+len(ip)-headerLen > MaxIPLength {
		return Fragments{}, false
	}
	return Fragments{whole: ip, headerLen: headerLen, size: size}, true
}

// Count returns the number of fragments.
func (f *Fragments) Count() int {
	return max(1, (len(f.whole)-f.headerLen+f.size-1)/f.size)
}

// Len returns the length of fragment i.
func (f *Fragments) Len(i int) int {
	return f.headerLen + min(f.size, len(f.whole)-f.headerLen-i*f.size)
}

// Write puts fragment i in a buffer of Len(i) bytes.
func (f *Fragments) Write(buffer []byte, i int) IP {
	ip := IP(buffer)
	copy(ip, f.whole[:f.headerLen])
	copy(ip[f.headerLen:], f.whole[f.headerLen+i*f.size:])

	word := be.Uint16(ip[ipv4Fragment:]) + uint16(i*f.size/8)
	if i < f.Count()-1 {
		word |= moreFragments
	}
	be.PutUint16(ip[ipv4Fragment:], word)
	if i > 0 {
		eraseUncopiedOptions(ip[IPv4Len:f.headerLen])
	}
	ip.updateLength()
	return ip
}

// eraseUncopiedOptions overwrites the options that belong in the first fragment only.
// Like Linux it uses no-ops, which keeps the header's length.
func eraseUncopiedOptions(options []byte) {
	for len(options) >= 2 && options[0] != optionEnd {
		length := 1
		if options[0] != optionNOP {
			if length = int(options[1]); length < 2 || length > len(options) {
				return
			}
		}
		if options[0]&optionCopied == 0 {
			for i := range length {
				options[i] = optionNOP
			}
		}
		options = options[length:]
	}
}

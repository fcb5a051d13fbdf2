package hdr

// IPv4's source routes (RFC 791), and IPv6's one-byte padding (RFC 8200).
const (
	optionLooseRoute  = 131
	optionStrictRoute = 137
	optionPad1        = 0
)

// OptionsAllowForwarding reports whether a router may pass the packet's options
// on unread. It may not if they are malformed, or are a source route (RFC 7126
// section 4.3), or if an IPv6 hop-by-hop option says that whoever does not know
// it must discard the packet (RFC 8200 section 4.2).
func (ip IP) OptionsAllowForwarding() bool {
	if ip.Is4() {
		return ipv4OptionsAllow(ip[IPv4Len:ipv4(ip).headerLen()])
	}
	return ip[ipv6NextHeader] != protocolHopByHop || ipv6OptionsAllow(ip[IPv6Len+2:IPv6Len+ipv6(ip).hopByHopLen()])
}

func ipv4OptionsAllow(options []byte) bool {
	for len(options) > 0 && options[0] != optionEnd {
		length := 1
		if kind := options[0]; kind != optionNOP {
			if len(options) < 2 || kind == optionLooseRoute || kind == optionStrictRoute {
				return false
			}
			if length = int(options[1]); length < 2 || length > len(options) {
				return false
			}
		}
		options = options[length:]
	}
	return true
}

func ipv6OptionsAllow(options []byte) bool {
	const discardBits = 0xC0
	for len(options) > 0 {
		length := 1
		if options[0] != optionPad1 {
			if len(options) < 2 || options[0]&discardBits != 0 {
				return false
			}
			if length = 2 + int(options[1]); length > len(options) {
				return false
			}
		}
		options = options[length:]
	}
	return true
}

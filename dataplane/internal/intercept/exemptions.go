//go:build linux

package intercept

import (
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/nft"
)

// The chains for the rarer packets that never wait. They keep the way of a forwarded packet short.
const onLink, notRouted = "link-ipv6", "not-routed"

// newHoldChain returns a chain with the rules for the packets that wait in neither direction.
//
// Neighbour discovery, like ARP, must not wait in a full queue. Nor must multicast for the link
// itself, such as IGMP, MLD, VRRP and the hellos of OSPF.
func newHoldChain(name string) nft.Chain {
	c := nft.Chain{Name: name}
	c.Add(aliveKey().NotIn(aliveSet), nft.Accept())
	c.Add(ipv4.is(), network(ipv4.destination, 3).Is(224, 0, 0), nft.Accept())
	c.Add(ipv6.is(), nft.Jump(onLink))
	return c
}

func onLinkChain() nft.Chain {
	const hopLimit, routerSolicitation, redirect = 7, 133, 137

	// No forwarded packet can have a hop limit of 255.
	c := nft.Chain{Name: onLink}
	c.Add(ipv6.carries(unix.IPPROTO_ICMPV6), network(hopLimit, 1).Is(255), transport(0, 1).Between([]byte{routerSolicitation}, []byte{redirect}), nft.Accept())
	c.Add(ipv6.is(), network(ipv6.destination, 2).Is(0xFF, 0x02), nft.Accept())
	return c
}

// notRoutedChain is for the packets that are about to leave, and came in by no interface.
func notRoutedChain() nft.Chain {
	c, pass := nft.Chain{Name: notRouted}, nft.Accept()

	// The machine's own multicast and broadcast pass this hook twice, once for its own
	// listeners. Linux may drop such a twin rather than queue it.
	c.Add(ipv6.is(), network(ipv6.destination, 1).Is(0xFF), pass)
	c.Add(ipv4.is(), network(ipv4.destination, 1).Masked([]byte{0xF0}).Is(224), pass)
	c.Add(ipv4.is(), nft.DestinationType().Is(nft.Number(unix.RTN_BROADCAST)...), pass)

	// An ICMP error, or the reset of a firewall's "reject", shares its connection with the packet
	// that it answers. If that connection is new, Linux drops the answer rather than queue it.
	// The reset of an open socket has a window, and must not overtake that socket's data.
	const unreachable, redirect, timeExceeded, badParameter, lastErrorOfIPv6, tcpFlags, tcpWindow, reset = 3, 5, 11, 12, 127, 13, 14, 0x04
	c.Add(ipv4.carries(unix.IPPROTO_ICMP), transport(0, 1).Between([]byte{unreachable}, []byte{redirect}), pass)
	c.Add(ipv4.carries(unix.IPPROTO_ICMP), transport(0, 1).Between([]byte{timeExceeded}, []byte{badParameter}), pass)
	c.Add(ipv6.carries(unix.IPPROTO_ICMPV6), transport(0, 1).Between([]byte{0}, []byte{lastErrorOfIPv6}), pass)
	for _, v := range []version{ipv4, ipv6} {
		c.Add(v.carries(unix.IPPROTO_TCP), transport(tcpFlags, 1).Masked([]byte{reset}).Is(reset), transport(tcpWindow, 2).Is(0, 0), pass)
	}

	// With br_netfilter, frames that a bridge passes between its members come by too.
	c.Add(nft.Meta(outputKind).Is(nft.Name("bridge")...), nft.SourceType().IsNot(nft.Number(unix.RTN_LOCAL)...), pass)
	return c
}

const (
	fromIPsec  expr.MetaKey = 25 // NFT_META_SECPATH
	outputKind expr.MetaKey = 27 // NFT_META_OIFKIND
)

// A version is one of IP.
type version struct {
	family                byte
	protocol, destination int // the offsets of those fields in the header
}

var (
	ipv4 = version{unix.NFPROTO_IPV4, 9, 16}
	ipv6 = version{unix.NFPROTO_IPV6, 6, 24}
)

func (v version) is() nft.Clause { return nft.Meta(expr.MetaKeyNFPROTO).Is(v.family) }

// carries is the condition that a protocol's header follows right after that of IP.
func (v version) carries(protocol byte) nft.Clause {
	return nft.NewRule(v.is(), network(v.protocol, 1).Is(protocol))
}

func network(offset, length int) nft.Field {
	return nft.Header(expr.PayloadBaseNetworkHeader, offset, length)
}

func transport(offset, length int) nft.Field {
	return nft.Header(expr.PayloadBaseTransportHeader, offset, length)
}

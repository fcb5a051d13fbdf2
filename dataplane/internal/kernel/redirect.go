//go:build linux

package kernel

import (
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/nft"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/linux"
)

// A Redirect is a port whose packets the kernel is to hand over at its egress.
type Redirect struct {
	Name    string
	BareIP  bool
	Sink    int     // the index of the interface that takes them; zero while the port is absent
	Matches []Match // the conditions of the port's edge rules
}

// A Match is a set of conditions that must all hold. A zero field matches every packet.
type Match struct {
	From, To               netip.Prefix
	Protocol               uint8
	FromPort, ToPort, Port [2]uint16 // the first and the last
	Codepoints             []uint8   // in rising order
}

// SetRedirects has the kernel hand over the packets that are about to leave these ports,
// and no others. If it fails, nothing has changed. Call it in the router's namespace.
//
// At a port's egress, a packet no longer shows where it came in, and NAT has changed its
// source. So a chain on the forward hook records the input port and the edge rule in the
// packet's priority. On that hook the LAN host's own address is visible in both directions.
// In nft's syntax:
//
//	table inet prorata-PORT {
//		chain forward  { oifname PORT goto tag; ... }       # after all other chains
//		chain tag      { iifname PORT goto from-PORT; ... }
//		chain from-PORT { MATCH meta priority set TAG accept; ...; meta priority set TAG }
//	}
//	table netdev prorata-PORT {
//		chain egress-PORT { meta mark SENT meta mark set 0 accept; ND accept; IP goto to-PORT }
//		chain to-PORT     { meta mark set the tag, if any; fwd to SINK }
//	}
func (k *Kernel) SetRedirects(ports []Redirect) (err error) {
	if len(ports) == 0 {
		return k.removeRedirects()
	}
	if k.redirects == nil {
		if k.redirects, err = nft.Open(); err != nil {
			return err
		}
	}
	name := linux.TablePrefix + ports[0].Name
	if err := k.redirects.Replace(tagTable(name, ports), egressTable(name, ports)); err != nil {
		return fmt.Errorf(`%w ("forwarding: kernel" needs %v or later, with nftables' netdev family, egress hook and fwd statement)`, err, linux.OldestForEgress)
	}
	return nil
}

func (k *Kernel) removeRedirects() error {
	owner := k.redirects
	if k.redirects = nil; owner == nil {
		return nil
	}
	return owner.Close()
}

const lastPriority = math.MaxInt32 - 1

func tagTable(name string, ports []Redirect) nft.Table {
	chains := []nft.Chain{{Name: "forward", Hook: &nft.Hook{Number: unix.NF_INET_FORWARD, Priority: lastPriority}}, {Name: "tag"}}
	for i, p := range ports {
		from, tag := nft.Chain{Name: "from-" + p.Name}, func(rule int) nft.Clause {
			return nft.Set(expr.MetaKeyPRIORITY, port.TagMark|uint32(port.NewTag(i, rule)))
		}
		for rule, match := range p.Matches {
			for _, conditions := range match.alternatives() {
				from.Rules = append(from.Rules, nft.NewRule(conditions, tag(rule), nft.Accept()))
			}
		}
		from.Rules = append(from.Rules, nft.NewRule(tag(-1)))
		chains[0].Rules = append(chains[0].Rules, nft.NewRule(nft.Meta(expr.MetaKeyOIFNAME).Is(nft.Name(p.Name)...), nft.Goto("tag")))
		chains[1].Rules = append(chains[1].Rules, nft.NewRule(nft.Meta(expr.MetaKeyIIFNAME).Is(nft.Name(p.Name)...), nft.Goto(from.Name)))
		chains = append(chains, from)
	}
	return nft.Table{Family: unix.NFPROTO_INET, Name: name, Chains: chains}
}

func egressTable(name string, ports []Redirect) nft.Table {
	const nextHeader, icmpType, routerSolicitation, redirect = 6, 40, 133, 137
	network := func(offset, length int) nft.Field { return nft.Header(expr.PayloadBaseNetworkHeader, offset, length) }

	table := nft.Table{Family: unix.NFPROTO_NETDEV, Name: name}
	for _, p := range ports {
		if p.Sink == 0 {
			continue
		}
		// Test the EtherType in the header itself, so that frames of a VLAN on the port do
		// not match.
		is := func(etherType hdr.EtherType) nft.Clause {
			if p.BareIP {
				return nft.Meta(expr.MetaKeyPROTOCOL).Is(bigEndian(uint16(etherType))...)
			}
			return nft.Header(expr.PayloadBaseLLHeader, hdr.EthernetLen-2, 2).Is(bigEndian(uint16(etherType))...)
		}
		priority, to := nft.Meta(expr.MetaKeyPRIORITY), "to-"+p.Name
		table.Chains = append(table.Chains, nft.Chain{
			Name: "egress-" + p.Name, Hook: &nft.Hook{Number: unix.NF_NETDEV_EGRESS, Priority: lastPriority, Device: p.Name},
			Rules: []nft.Rule{
				// Clear the mark, or a tunnel's packet would keep it and bypass the next
				// port's queue.
				nft.NewRule(nft.Meta(expr.MetaKeyMARK).Is(nft.Number(port.SentMark)...), nft.Set(expr.MetaKeyMARK, 0), nft.Accept()),
				// Neighbour discovery, like ARP, must not wait in a full queue. It has a
				// hop limit of 255, which no forwarded packet can have.
				nft.NewRule(is(hdr.EtherTypeIPv6), network(nextHeader, 2).Is(unix.IPPROTO_ICMPV6, 255),
					network(icmpType, 1).Between([]byte{routerSolicitation}, []byte{redirect}), nft.Accept()),
				nft.NewRule(is(hdr.EtherTypeIPv4), nft.Goto(to)),
				nft.NewRule(is(hdr.EtherTypeIPv6), nft.Goto(to)),
			},
		}, nft.Chain{Name: to, Rules: []nft.Rule{
			nft.NewRule(nft.Set(expr.MetaKeyMARK, port.TagMark)),
			nft.NewRule(priority.Masked(nft.Number(0xFFFF0000)).Is(nft.Number(port.TagMark)...), priority.CopyTo(expr.MetaKeyMARK)),
			{ForwardTo: p.Sink},
		}})
	}
	return table
}

func bigEndian(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }

// alternatives returns lists of conditions, of which a packet must meet one.
func (m *Match) alternatives() []nft.Clause {
	anyOf := []nft.Clause{nil}
	and := func(choices ...nft.Clause) {
		var both []nft.Clause
		for _, first := range anyOf {
			for _, second := range choices {
				both = append(both, slices.Concat(first, second))
			}
		}
		anyOf = both
	}
	and(slices.Concat(m.inVersion(true), m.inVersion(false))...)

	protocol := nft.Meta(expr.MetaKeyL4PROTO)
	switch {
	case m.Protocol != 0:
		and(protocol.Is(m.Protocol))
	case m.FromPort[1]|m.ToPort[1]|m.Port[1] != 0:
		and(protocol.Is(unix.IPPROTO_TCP), protocol.Is(unix.IPPROTO_UDP), protocol.Is(unix.IPPROTO_SCTP))
	}

	const source, destination = 0, 2
	within := func(field int, ports [2]uint16) nft.Clause {
		if ports[1] == 0 {
			return nil
		}
		return nft.Header(expr.PayloadBaseTransportHeader, field, 2).Between(bigEndian(ports[0]), bigEndian(ports[1]))
	}
	and(slices.Concat(within(source, m.FromPort), within(destination, m.ToPort)))
	if m.Port[1] != 0 {
		and(within(source, m.Port), within(destination, m.Port))
	}
	return anyOf
}

// inVersion returns the alternatives for the IP header of one version.
func (m *Match) inVersion(is4 bool) (anyOf []nft.Clause) {
	family, addresses, dscpShift := byte(unix.NFPROTO_IPV6), [2]int{8, 24}, 6
	if is4 {
		family, addresses, dscpShift = unix.NFPROTO_IPV4, [2]int{12, 16}, 2
	}
	conditions := nft.Meta(expr.MetaKeyNFPROTO).Is(family)
	for i, prefix := range []netip.Prefix{m.From, m.To} {
		if !prefix.IsValid() {
			continue
		}
		if prefix.Addr().Is4() != is4 {
			return nil
		}
		field, mask := nft.Header(expr.PayloadBaseNetworkHeader, addresses[i], prefix.Addr().BitLen()/8), net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())
		conditions = slices.Concat(conditions, field.Masked(mask).Is(prefix.Masked().Addr().AsSlice()...))
	}
	if m.Codepoints == nil {
		return []nft.Clause{conditions}
	}

	dscp := nft.Header(expr.PayloadBaseNetworkHeader, 0, 2).Masked(bigEndian(0x3F << dscpShift))
	for rest := m.Codepoints; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n] == rest[n-1]+1 {
			n++
		}
		anyOf = append(anyOf, slices.Concat(conditions, dscp.Between(bigEndian(uint16(rest[0])<<dscpShift), bigEndian(uint16(rest[n-1])<<dscpShift))))
		rest = rest[n:]
	}
	return anyOf
}

//go:build linux

package intercept

import (
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/nfqueue"
	"github.com/prorata-router/prorata/dataplane/internal/nft"
	"github.com/prorata-router/prorata/internal/linux"
)

// The priorities of the chains.
const (
	// first is before any of the operator's chains, which so never see a heartbeat, and see a
	// copier's frame only once.
	first = -10000

	// The router sees a packet after the firewall's mangle and filter chains, and with the
	// sender's own address. A chain after source NAT has the last word on its codepoint.
	beforeNAT = 99
)

const aliveSet = "alive"

// aliveKey is the one value that the set can have.
func aliveKey() nft.Field { return nft.Meta(expr.MetaKeyMARK).Masked(nft.Number(0)) }

// tables returns what some ports need. In nft's syntax:
//
//	table inet prorata-PORT {
//		set alive { type mark; flags dynamic, timeout; timeout 2s }
//		chain heartbeat   { meta mark HEARTBEAT update @alive { 0 } drop }
//		chain postrouting { oifname PORT goto hold }
//		chain hold {
//			EXEMPTIONS accept
//			TCP oifname PORT queue to WHOLE bypass  # only if the port is fast
//			oifname PORT queue to CUT bypass
//		}
//	}
//	table netdev prorata-PORT {                     # only for a copier
//		chain egress-PORT { meta priority != TAG accept; meta mark set JOB; log group COPIES drop }
//	}
func (t *Tables) tables(name string, ports []Port) []nft.Table {
	if len(ports) == 0 {
		return nil
	}
	heartbeat := nft.Chain{Name: "heartbeat", Hook: nft.Hook{Number: unix.NF_INET_LOCAL_OUT, Priority: first}}
	heartbeat.Add(nft.Meta(expr.MetaKeyMARK).Is(nft.Number(t.heart.mark)...), aliveKey().Renew(aliveSet), nft.Drop())

	postrouting := nft.Chain{Name: "postrouting", Hook: nft.Hook{Number: unix.NF_INET_POST_ROUTING, Priority: beforeNAT}}
	hold, called := t.exemptions()
	for _, p := range ports {
		for _, out := range append([]string{p.Name}, p.Aliases...) {
			leaves := nft.Meta(expr.MetaKeyOIFNAME).Is(nft.Name(out)...)
			postrouting.Add(leaves, nft.Goto(hold.Name))
			if p.Whole {
				hold.Add(ipv4.carries(unix.IPPROTO_TCP), leaves, t.queue(p.Queues.Whole))
				hold.Add(ipv6.carries(unix.IPPROTO_TCP), leaves, t.queue(p.Queues.Whole))
			}
			hold.Add(leaves, t.queue(p.Queues.Cut))
		}
	}

	name = linux.TablePrefix + name
	tables := []nft.Table{{
		Family: unix.NFPROTO_INET, Name: name, Sets: []nft.Set{{Name: aliveSet, Timeout: Timeout}},
		Chains: append(called, heartbeat, postrouting, hold),
	}}
	if chains := copierChains(ports); chains != nil {
		tables = append(tables, nft.Table{Family: unix.NFPROTO_NETDEV, Name: name, Chains: chains})
	}
	return tables
}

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

// exemptions returns the chain hold with the rules for the packets that never wait, and the
// chains that it calls. Those keep the way of a forwarded packet short.
func (t *Tables) exemptions() (hold nft.Chain, called []nft.Chain) {
	const hopLimit, routerSolicitation, redirect = 7, 133, 137
	pass := nft.Accept()

	// Neighbour discovery, like ARP, must not wait in a full queue. It has a hop limit of
	// 255, which no forwarded packet can have. Nor must multicast for the link itself, such
	// as IGMP, MLD, VRRP and the hellos of OSPF.
	onLink := nft.Chain{Name: "link-ipv6"}
	onLink.Add(ipv6.carries(unix.IPPROTO_ICMPV6), network(hopLimit, 1).Is(255),
		nft.Header(expr.PayloadBaseTransportHeader, 0, 1).Between([]byte{routerSolicitation}, []byte{redirect}), pass)
	onLink.Add(ipv6.is(), network(ipv6.destination, 2).Is(0xFF, 0x02), pass)

	// The machine's own multicast and broadcast pass this hook twice, once for its own
	// listeners. Linux may drop such a twin rather than queue it.
	notRouted := nft.Chain{Name: "not-routed"}
	notRouted.Add(ipv6.is(), network(ipv6.destination, 1).Is(0xFF), pass)
	notRouted.Add(ipv4.is(), network(ipv4.destination, 1).Masked([]byte{0xF0}).Is(224), pass)
	notRouted.Add(ipv4.is(), nft.DestinationType().Is(nft.Number(unix.RTN_BROADCAST)...), pass)

	// With br_netfilter, frames that a bridge passes between its members come by too.
	notRouted.Add(nft.Meta(outputKind).Is(nft.Name("bridge")...), nft.SourceType().IsNot(nft.Number(unix.RTN_LOCAL)...), pass)

	hold.Name = "hold"
	hold.Add(aliveKey().NotIn(aliveSet), pass)
	hold.Add(ipv4.is(), network(ipv4.destination, 3).Is(224, 0, 0), pass)
	hold.Add(ipv6.is(), nft.Jump(onLink.Name))
	hold.Add(nft.Meta(expr.MetaKeyIIF).Is(nft.Number(0)...), nft.Jump(notRouted.Name))
	if t.hasIPsec { // the packet comes by again once it is encapsulated, with the size that it has on the line
		hold.Add(nft.ForIPsec().Is(1), pass)
	}
	return hold, []nft.Chain{onLink, notRouted}
}

const outputKind expr.MetaKey = 27 // NFT_META_OIFKIND

// copierChains returns the chains that hand each port's copier its frames. Such a chain can
// exist only while its interface does.
func copierChains(ports []Port) (chains []nft.Chain) {
	priority, mark := nft.Meta(expr.MetaKeyPRIORITY), nft.Meta(expr.MetaKeyMARK)
	for _, p := range ports {
		if p.CopiesFrom == 0 {
			continue
		}
		c := nft.Chain{Name: "egress-" + p.Name, Hook: nft.Hook{Number: unix.NF_NETDEV_EGRESS, Priority: first, Device: p.Name}}
		c.Add(priority.Masked(nft.Number(nfqueue.CopyTagMask)).IsNot(nft.Number(nfqueue.CopyTag)...), nft.Accept())

		// A log shows the mark but not the priority. One statement could copy it, but nft
		// cannot load that again from a saved ruleset.
		c.Add(mark.Masked(nft.Number(0)).CopyTo(expr.MetaKeyMARK))
		for bit := uint32(1); bit&nfqueue.CopyTagMask == 0; bit <<= 1 {
			c.Add(priority.Masked(nft.Number(bit)).Is(nft.Number(bit)...), mark.With(bit).CopyTo(expr.MetaKeyMARK))
		}
		c.Add(nft.Log(p.Queues.Copies), nft.Drop())
		chains = append(chains, c)
	}
	return chains
}

//go:build linux

package intercept

import (
	"slices"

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
//		chain forwarded { iifname PORT goto hold-arriving }  # these three only for an ingress
//		chain input     { iifname PORT goto hold-arriving }
//		chain hold-arriving { as hold, by iifname }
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

	chains := append([]nft.Chain{onLinkChain(), notRoutedChain(), heartbeat}, t.egressChains(ports)...)
	if slices.ContainsFunc(ports, func(p Port) bool { return p.Ingress }) {
		chains = append(chains, t.ingressChains(ports)...)
	}

	name = linux.TablePrefix + name
	tables := []nft.Table{{
		Family: unix.NFPROTO_INET, Name: name, Sets: []nft.Set{{Name: aliveSet, Timeout: Timeout}},
		Chains: chains,
	}}
	if chains := copierChains(ports); chains != nil {
		tables = append(tables, nft.Table{Family: unix.NFPROTO_NETDEV, Name: name, Chains: chains})
	}
	return tables
}

func (t *Tables) egressChains(ports []Port) []nft.Chain {
	postrouting := nft.Chain{Name: "postrouting", Hook: nft.Hook{Number: unix.NF_INET_POST_ROUTING, Priority: beforeNAT}}
	hold := newHoldChain("hold")
	hold.Add(nft.Meta(expr.MetaKeyIIF).Is(nft.Number(0)...), nft.Jump(notRouted))
	if t.hasIPsec { // the packet comes by again once it is encapsulated, with the size that it has on the line
		hold.Add(nft.ForIPsec().Is(1), nft.Accept())
	}
	for _, p := range ports {
		if !p.Ingress {
			t.addPort(p, expr.MetaKeyOIFNAME, &hold, &postrouting)
		}
	}
	return []nft.Chain{postrouting, hold}
}

// ingressChains hold a packet after the firewall has had its say, as at egress, and just before that.
func (t *Tables) ingressChains(ports []Port) []nft.Chain {
	forwarded := nft.Chain{Name: "forwarded", Hook: nft.Hook{Number: unix.NF_INET_POST_ROUTING, Priority: beforeNAT - 1}}
	input := nft.Chain{Name: "input", Hook: nft.Hook{Number: unix.NF_INET_LOCAL_IN, Priority: beforeNAT - 1}}
	hold := newHoldChain("hold-arriving")

	// What IPsec has decrypted has come by already, with the size that it had on the line. Linux
	// can tell such packets only up to the forward hook.
	if t.hasIPsec && slices.ContainsFunc(ports, func(p Port) bool { return p.Decrypts }) {
		forwarded.Hook.Number = unix.NF_INET_FORWARD
		hold.Add(nft.Meta(fromIPsec).Is(1), nft.Accept())
	}

	// A packet that a tunnel has made shows the interface of the one within.
	hold.Add(nft.SourceType().Is(nft.Number(unix.RTN_LOCAL)...), nft.Accept())
	for _, p := range ports {
		if p.Ingress {
			t.addPort(p, expr.MetaKeyIIFNAME, &hold, &forwarded, &input)
		}
	}
	return []nft.Chain{forwarded, input, hold}
}

// addPort has some hooks send a port's packets to a chain, and that chain queue them.
func (t *Tables) addPort(p Port, interfaceName expr.MetaKey, hold *nft.Chain, hooks ...*nft.Chain) {
	for _, name := range append([]string{p.Name}, p.Aliases...) {
		onPort := nft.Meta(interfaceName).Is(nft.Name(name)...)
		for _, hook := range hooks {
			hook.Add(onPort, nft.Goto(hold.Name))
		}
		if p.Whole {
			hold.Add(ipv4.carries(unix.IPPROTO_TCP), onPort, t.queue(p.Queues.Whole))
			hold.Add(ipv6.carries(unix.IPPROTO_TCP), onPort, t.queue(p.Queues.Whole))
		}
		hold.Add(onPort, t.queue(p.Queues.Cut))
	}
}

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

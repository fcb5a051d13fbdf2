//go:build linux

package kernel

import (
	"bytes"
	"encoding/binary"
	"os"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// WarnOfBypass logs the kernel's settings that transit packets will no longer
// meet. It does its best: what it cannot read, it does not mention.
func (k *Kernel) WarnOfBypass(ports []string) {
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		rules, _ := k.rules(family)
		for _, rule := range rules {
			if linux.IsPolicyRule(rule) {
				k.log.Warn("transit packets bypass policy rules; only the main table routes them", "rule", rule.String())
			}
		}
	}

	const firewall = "transit packets bypass the firewall's forward rules"
	for _, chain := range forwardChains() {
		k.log.Warn(firewall, "chain", chain)
	}
	for _, path := range []string{"/proc/thread-self/net/ip_tables_names", "/proc/thread-self/net/ip6_tables_names"} {
		if names, _ := os.ReadFile(path); bytes.Contains(names, []byte("filter")) {
			k.log.Warn(firewall, "chain", "FORWARD of iptables-legacy")
		}
	}

	for _, name := range append([]string{"all"}, ports...) {
		if on, _ := os.ReadFile("/proc/sys/net/ipv4/conf/" + name + "/proxy_arp"); bytes.HasPrefix(on, []byte("1")) {
			k.log.Warn("the kernel answers no proxy ARP on a port; give the hosts routes instead", "proxy_arp", name)
		}
	}
}

// forwardChains returns the nftables chains on the forward hook that have rules,
// or drop by default.
func forwardChains() (names []string) {
	const headerLen, accept = 4, 1 // struct nfgenmsg, and NF_ACCEPT
	number := func(value []byte) uint32 {
		return binary.BigEndian.Uint32(append([]byte{0, 0, 0, 0}, value...)[len(value):])
	}

	request := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_GETCHAIN, unix.NLM_F_DUMP)
	request.AddRawData(make([]byte, headerLen))
	chains, _ := request.Execute(unix.NETLINK_NETFILTER, 0)
	for _, chain := range chains {
		if len(chain) < headerLen || chain[0] == unix.NFPROTO_BRIDGE || chain[0] == unix.NFPROTO_ARP {
			continue
		}
		attrs := chain[headerLen:]
		hook := attribute(attribute(attrs, unix.NFTA_CHAIN_HOOK), unix.NFTA_HOOK_HOOKNUM)
		acts := number(attribute(attrs, unix.NFTA_CHAIN_USE)) > 0 || number(attribute(attrs, unix.NFTA_CHAIN_POLICY)) != accept
		if number(hook) == unix.NF_INET_FORWARD && acts {
			table, name := attribute(attrs, unix.NFTA_CHAIN_TABLE), attribute(attrs, unix.NFTA_CHAIN_NAME)
			names = append(names, unix.ByteSliceToString(table)+" "+unix.ByteSliceToString(name))
		}
	}
	return names
}

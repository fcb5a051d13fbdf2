//go:build linux

package survey

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/internal/linux"
)

const useKernel = `set "forwarding: kernel"`

func (s *Survey) findPolicy() error {
	errFirewall := s.findFirewall()
	s.findLegacyFirewall()

	ipsec, errIPsec := kernel.ReadIPsec()
	if s.HidesIPsec = ipsec.Hidden; s.HidesIPsec {
		s.add(Policy, "", "this kernel does not show its IPsec policies to a 32-bit program", useKernel)
	}
	if slices.ContainsFunc(slices.Concat(ipsec.Out, ipsec.Forward), func(p fib.Policy) bool { return !p.Bypass }) {
		s.add(Policy, "", "there are IPsec policies, and only the kernel can apply them to transit packets",
			useKernel+"; until then the packets that they cover are dropped")
	}

	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		rules, _ := linux.Dump(func() ([]netlink.Rule, error) { return netlink.RuleList(family) }) // a kernel may have none
		if i := slices.IndexFunc(rules, linux.IsPolicyRule); i >= 0 {
			s.add(Policy, "", fmt.Sprintf("there are policy rules, such as %q", strings.TrimSpace(rules[i].String())),
				useKernel+", or put the routes for transit traffic in the main table")
		}
	}
	s.findPrograms()
	return errors.Join(errFirewall, errIPsec)
}

// findFirewall finds the nftables chains that transit packets would meet, and that have
// rules or drop by default. It names the first in each table.
func (s *Survey) findFirewall() error {
	const headerLen = 4 // struct nfgenmsg

	// The library does not say how many rules a chain has, short of listing them all.
	chains, err := linux.Dump(func() ([][]byte, error) {
		request := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_GETCHAIN, unix.NLM_F_DUMP)
		request.AddRawData(make([]byte, headerLen))
		return request.Execute(unix.NETLINK_NETFILTER, 0)
	})
	if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EINVAL) {
		return nil // the kernel has no nftables
	} else if err != nil {
		return fmt.Errorf("read the firewall: %w", err)
	}

	named := map[nftables.Table]bool{}
	for _, message := range chains {
		c := decodeChain(message[0], message[headerLen:])
		if !c.active || named[c.table] || strings.HasPrefix(c.table.Name, linux.TablePrefix) || !s.seesTransit(c) {
			continue
		}
		named[c.table] = true
		s.add(Policy, "", fmt.Sprintf("the firewall has rules for transit packets, in chain %q of table %q", c.name, c.table.Name), useKernel)
		s.findFlowtables(c.table)
	}
	return nil
}

func (s *Survey) seesTransit(c chain) bool {
	onPort := slices.ContainsFunc(s.ports, func(p Port) bool { return slices.Contains(c.devices, p.Name) })
	switch c.table.Family {
	case nftables.TableFamilyNetdev:
		return c.hook == unix.NF_NETDEV_INGRESS && onPort // the router's own frames do pass the egress hook
	case nftables.TableFamilyINet, nftables.TableFamilyIPv4, nftables.TableFamilyIPv6:
		return c.hook == unix.NF_INET_PRE_ROUTING || c.hook == unix.NF_INET_FORWARD || c.hook == unix.NF_INET_POST_ROUTING || onPort
	default:
		return false
	}
}

func (s *Survey) findFlowtables(table nftables.Table) {
	if !slices.ContainsFunc(s.ports, func(p Port) bool { return p.Shaped || p.ShapedIngress }) {
		return
	}
	if flowtables, _ := new(nftables.Conn).ListFlowtables(&table); len(flowtables) > 0 {
		s.add(KernelOnly, "", fmt.Sprintf("the packets of flowtable %q skip the postrouting hook, and so the ports' queues", flowtables[0].Name),
			"remove the flowtable, which OpenWrt calls flow offloading")
	}
}

// findLegacyFirewall reports the tables that iptables-legacy has loaded, whether or not
// they have rules.
func (s *Survey) findLegacyFirewall() {
	for _, program := range []string{"ip", "ip6"} {
		names, err := os.ReadFile("/proc/thread-self/net/" + program + "_tables_names")
		tables := strings.Fields(string(names))
		if errors.Is(err, os.ErrPermission) { // only root may read it, but anyone may see the tables' modules
			modules, _ := filepath.Glob("/sys/module/" + program + "table_*")
			for _, module := range modules {
				tables = append(tables, module[strings.LastIndex(module, "_")+1:])
			}
		}
		if len(tables) > 0 {
			s.add(Policy, "", fmt.Sprintf("%stables-legacy has the table %q", program, tables[0]), useKernel)
		}
	}
}

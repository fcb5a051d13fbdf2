//go:build linux

package survey

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/internal/linux"
	"github.com/prorata-router/prorata/internal/linux/shell"
)

// sysctl returns a number under /proc/sys/net, and false if this kernel has none such.
func sysctl(path ...string) (int, bool) {
	text, err := os.ReadFile("/proc/sys/net/" + strings.Join(path, "/"))
	n, errNumber := strconv.Atoi(strings.TrimSpace(string(text)))
	return n, err == nil && errNumber == nil
}

func number(path ...string) int {
	n, _ := sysctl(path...)
	return n
}

// forwards reports whether the kernel forwards one version of IP that comes in by an interface.
func (s *Survey) forwards(name string, is4 bool) bool {
	if is4 {
		return number("ipv4/conf", name, "forwarding") != 0
	}
	return number("ipv6/conf/all/forwarding") != 0 || number("ipv6/conf", name, "force_forwarding") != 0
}

// readSettings reads the sysctls that the router's own forwarding follows.
func (s *Survey) readSettings() {
	const byPorts = 1
	s.Settings.HashPorts4 = number("ipv4/fib_multipath_hash_policy") == byPorts
	s.Settings.HashPorts6 = number("ipv6/fib_multipath_hash_policy") == byPorts
	s.Settings.AvoidFailed4 = number("ipv4/fib_multipath_use_neigh") != 0

	s.KernelForwards = true
	for _, p := range s.ports {
		timeout := func(family string) time.Duration {
			requests := number(family, "neigh", p.Name, "mcast_solicit") + number(family, "neigh", p.Name, "app_solicit")
			return time.Duration(requests*number(family, "neigh", p.Name, "retrans_time_ms")) * time.Millisecond
		}
		link := fib.LinkSettings{
			Forwards4: s.forwards(p.Name, true), Forwards6: s.forwards(p.Name, false),
			ResolveTimeout4: timeout("ipv4"), ResolveTimeout6: timeout("ipv6"),
		}
		if !p.TUN { // a TUN port receives what the kernel sends, so input filters do not apply
			link.ReversePath = fib.ReversePath(max(number("ipv4/conf/all/rp_filter"), number("ipv4/conf", p.Name, "rp_filter")))
			link.NoIPv6 = number("ipv6/conf", p.Name, "disable_ipv6") != 0
		}
		s.Settings.Links = append(s.Settings.Links, link)

		index := s.Interfaces[p.Name].Index
		if !link.Forwards4 && s.hasAddress(index, true) {
			s.noteNoForwarding(p.Name, "IPv4", "net.ipv4.ip_forward")
		}
		if !link.Forwards6 && s.hasAddress(index, false) {
			s.noteNoForwarding(p.Name, "IPv6", "net.ipv6.conf.all.forwarding")
		}
	}
}

func (s *Survey) noteNoForwarding(port, version, setting string) {
	s.KernelForwards = false
	s.add(KernelOnly, port, "the kernel forwards no "+version+" that comes in by it", "sysctl "+setting+"=1")
}

// A setting is a sysctl that changes how Linux forwards or answers, and that the router's
// own forwarding does not follow.
type setting struct {
	family, name string
	usual        func(int) bool
	effect       string // of any other value
}

func is(values ...int) func(int) bool { return func(n int) bool { return slices.Contains(values, n) } }

var globalSysctls = []setting{
	{"ipv4", "ip_forward_use_pmtu", is(0), "Linux forwards by the path MTUs that it has learnt"},
	{"ipv4", "ip_default_ttl", is(64), "Linux gives its ICMP errors another TTL"},
	{"ipv4", "icmp_errors_use_inbound_ifaddr", is(0), "Linux sends ICMP errors from the interface that the packet came in by"},
	{"ipv4", "icmp_errors_extension_mask", is(0), "Linux adds extensions to its ICMP errors"},
	{"ipv4", "fib_multipath_hash_policy", is(0, 1), "Linux chooses among paths by other fields"},
	{"ipv6", "fib_multipath_hash_policy", is(0, 1), "Linux chooses among paths by other fields"},
	{"ipv4", "fib_multipath_hash_seed", is(0), "Linux chooses among paths as other routers with that seed do"},
	{"ipv6", "max_hbh_opts_number", is(8), "Linux limits the hop-by-hop options otherwise"},
	{"ipv6", "max_hbh_length", is(math.MaxInt32), "Linux limits the hop-by-hop options otherwise"},
	{"ipv4", "conf/all/accept_source_route", is(0), "Linux forwards by source routes"},
	{"ipv4", "conf/all/bc_forwarding", is(0), "Linux forwards directed broadcasts"},
	{"ipv4", "conf/all/mc_forwarding", is(0), "Linux routes multicast, which passes the queues unshaped"},
	{"ipv6", "conf/all/mc_forwarding", is(0), "Linux routes multicast, which passes the queues unshaped"},
}

// Each of these is set for an interface, or for all.
var interfaceSysctls = []setting{
	{"ipv4", "proxy_arp", is(0), "Linux answers proxy ARP"},
	{"ipv4", "proxy_arp_pvlan", is(0), "Linux answers proxy ARP"},
	{"ipv6", "proxy_ndp", is(0), "Linux answers proxy neighbour discovery"},
	{"ipv4", "accept_local", is(0), "Linux forwards packets from its own addresses"},
	{"ipv4", "route_localnet", is(0), "Linux forwards the addresses of 127.0.0.0/8"},
	{"ipv4", "log_martians", is(0), "Linux logs the packets with impossible addresses"},
	{"ipv6", "hop_limit", is(64), "Linux gives its ICMP errors another hop limit"},
	{"ipv6", "seg6_enabled", is(0), "Linux does segment routing"},
	{"ipv6", "rpl_seg_enabled", is(0), "Linux does RPL's source routing"},
	{"ipv6", "ioam6_enabled", is(0), "Linux fills in IOAM options"},
}

func (s *Survey) findUnusualSysctls() {
	check := func(port string, setting setting, path string) {
		if value, exists := sysctl(setting.family, path); exists && !setting.usual(value) {
			name := strings.ReplaceAll("net."+setting.family+"."+path, "/", ".")
			s.add(Feature, port, fmt.Sprintf("with %s=%d, %s", name, value, setting.effect), useKernel)
		}
	}
	for _, setting := range globalSysctls {
		check("", setting, setting.name)
	}
	for _, setting := range interfaceSysctls {
		check("", setting, "conf/all/"+setting.name)
	}

	for _, p := range s.ports {
		index := s.Interfaces[p.Name].Index
		if index == 0 || p.TUN {
			continue
		}
		for _, setting := range interfaceSysctls {
			check(p.Name, setting, "conf/"+p.Name+"/"+setting.name)
		}
		if number("ipv4/conf/all/forwarding") != 0 && !s.forwards(p.Name, true) {
			s.add(Policy, p.Name, "IPv4 forwarding has been switched off for "+p.Name+" alone", useKernel)
		}
		if number("ipv6/conf", p.Name, "forwarding") == 0 && advertises(p.Name) {
			s.add(OwnOnly, p.Name, "it sends router advertisements, but the kernel tells hosts that it is no router, so they drop their default route",
				"sysctl net.ipv6.conf.all.forwarding=1")
		}
		if linux.HasLRO(p.Name) {
			s.add(OwnOnly, p.Name, "LRO merges packets in a way that a router cannot undo", "ethtool -K "+shell.Quote(p.Name)+" lro off")
		}
	}
}

// advertises reports whether an interface has ever sent a router advertisement.
func advertises(name string) bool {
	counters, _ := os.ReadFile("/proc/thread-self/net/dev_snmp6/" + name)
	fields := strings.Fields(string(counters))
	i := slices.Index(fields, "Icmp6OutRouterAdvertisements")
	return i >= 0 && i+1 < len(fields) && fields[i+1] != "0"
}

//go:build linux

package doctor

import (
	"errors"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// A network is the state of a network namespace.
type network struct {
	links []link

	noRules                    bool // the kernel is built without them
	forwardsIPv4, forwardsIPv6 bool
}

// A link is an interface.
type link struct {
	name           string
	memberOf       string // a bridge or a bond
	ethernet, tun  bool
	bareIP, bond   bool
	multiQueue     bool // of a TUN device
	up, running    bool
	addressed      bool
	mtu            int
	groMaxSize     int      // the longest super-packet that GRO may make
	offloads       []string // nil if they cannot be read
	strictRPFilter bool     // rp_filter is 1

	xdp        string // its XDP program's mode, as "ip link set" names it; empty if it has none
	blackholed bool   // it has a router's blackhole rule
	inUse      bool   // a running router has locked it
}

func readNetwork() (n network, err error) {
	all, err := linux.Dump(netlink.LinkList)
	if err != nil {
		return n, err
	}
	addresses, err := linux.Dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return n, err
	}
	blackholed := n.readRules()
	n.forwardsIPv4, n.forwardsIPv6 = sysctl("net/ipv4/ip_forward") == "1", sysctl("net/ipv6/conf/all/forwarding") == "1"

	masters, sockets := map[int]string{}, words("/proc/thread-self/net/unix")
	for _, l := range all {
		if l.Type() != "vrf" {
			masters[l.Attrs().Index] = l.Attrs().Name
		}
	}
	for _, l := range all {
		attrs := l.Attrs()
		tuntap, _ := l.(*netlink.Tuntap)
		reversePath := max(sysctl("net/ipv4/conf/all/rp_filter"), sysctl("net/ipv4/conf/"+attrs.Name+"/rp_filter")) // as Linux has it
		n.links = append(n.links, link{
			name:       attrs.Name,
			memberOf:   masters[attrs.MasterIndex],
			bareIP:     linux.CarriesBareIP(l),
			bond:       l.Type() == "bond" || l.Type() == "team",
			ethernet:   attrs.EncapType == "ether",
			tun:        tuntap != nil && attrs.EncapType != "ether",
			multiQueue: tuntap != nil && tuntap.Flags&netlink.TUNTAP_MULTI_QUEUE != 0,
			up:         attrs.Flags&net.FlagUp != 0,
			running:    attrs.RawFlags&unix.IFF_RUNNING != 0,
			addressed: slices.ContainsFunc(addresses, func(a netlink.Addr) bool {
				return a.LinkIndex == attrs.Index && a.IP.IsGlobalUnicast()
			}),
			mtu:            attrs.MTU,
			groMaxSize:     int(max(attrs.GROMaxSize, attrs.GROIPv4MaxSize)),
			offloads:       readOffloads(attrs.Index),
			strictRPFilter: reversePath == "1",
			xdp:            xdpMode(attrs.Xdp),
			blackholed:     blackholed[attrs.Name],
			inUse:          slices.Contains(sockets, linux.PortLock(attrs.Name)),
		})
	}
	return n, nil
}

func xdpMode(xdp *netlink.LinkXdp) string {
	switch {
	case xdp == nil || !xdp.Attached:
		return ""
	case xdp.AttachMode == nl.XDP_ATTACHED_SKB:
		return "xdpgeneric" // which "xdp off" leaves on, if the driver has XDP of its own
	}
	return "xdp"
}

// readRules returns the interfaces that have a router's rule.
func (n *network) readRules() map[string]bool {
	blackholed := map[string]bool{}
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		rules, err := netlink.RuleList(family)
		if family == unix.AF_INET {
			n.noRules = errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EOPNOTSUPP)
		}
		for _, rule := range rules {
			if rule.Protocol == linux.RuleProtocol {
				blackholed[rule.IifName] = true
			}
		}
	}
	return blackholed
}

// readOffloads returns the features that are on, by the names of "ethtool -k".
// It needs Linux 5.6; see the kernel's networking/ethtool-netlink.rst.
func readOffloads(index int) []string {
	family, err := netlink.GenlFamilyGet(unix.ETHTOOL_GENL_NAME)
	if err != nil {
		return nil
	}
	header := nl.NewRtAttr(unix.ETHTOOL_A_FEATURES_HEADER|unix.NLA_F_NESTED, nil)
	header.AddRtAttr(unix.ETHTOOL_A_HEADER_DEV_INDEX, nl.Uint32Attr(uint32(index)))
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	request.AddRawData([]byte{unix.ETHTOOL_MSG_FEATURES_GET, unix.ETHTOOL_GENL_VERSION, 0, 0})
	request.AddRawData(header.Serialize())
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(replies) == 0 {
		return nil
	}

	active := []string{}
	for _, name := range nestedAttributes(replies[0][nl.SizeofGenlmsg:],
		unix.ETHTOOL_A_FEATURES_ACTIVE, unix.ETHTOOL_A_BITSET_BITS, unix.ETHTOOL_A_BITSET_BITS_BIT, unix.ETHTOOL_A_BITSET_BIT_NAME) {
		active = append(active, unix.ByteSliceToString(name))
	}
	return active
}

// nestedAttributes returns the values at the end of a path through nested netlink
// attributes.
func nestedAttributes(data []byte, path ...uint16) (values [][]byte) {
	if len(path) == 0 {
		return [][]byte{data}
	}
	attributes, _ := nl.ParseRouteAttr(data) // none, if they are malformed
	for _, a := range attributes {
		if a.Attr.Type&nl.NLA_TYPE_MASK == path[0] {
			values = append(values, nestedAttributes(a.Value, path[1:]...)...)
		}
	}
	return values
}

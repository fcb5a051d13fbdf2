//go:build linux

package kernel

import (
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/linux"
)

// An interfaceState is the part of an interface's state that its routes depend on.
type interfaceState struct {
	flags     uint32 // whether it is up, and whether it has a carrier
	mtu       int
	addresses int // of IPv4
}

// readLinks returns the ports' links, without their neighbours, and the state of all
// interfaces by index.
func (m *Mirror) readLinks() ([]fib.Link, map[int]interfaceState, error) {
	interfaces, err := linux.Dump(m.netlink.LinkList)
	if err != nil {
		return nil, nil, err
	}
	addresses, err := m.addresses(nil)
	if err != nil {
		return nil, nil, err
	}

	links := make([]fib.Link, len(m.ports))
	for port, p := range m.ports {
		link := &links[port]
		link.MTU, link.Up = hdr.EthernetMTU, p.TUN // assumed of a TUN device in another namespace
		for _, i := range interfaces {
			if attrs := i.Attrs(); attrs.Name == p.Name && (attrs.EncapType == "ether") != p.NoHeader {
				link.Index, link.MTU, link.Up = attrs.Index, attrs.MTU, attrs.RawFlags&unix.IFF_RUNNING != 0
				copy(link.MAC[:], attrs.HardwareAddr)
			}
		}
		link.Addresses, link.Aliases = sources(addresses, link.Index), m.aliases(interfaces, link.Index)
	}

	counts, states := map[int]int{}, map[int]interfaceState{}
	for _, a := range addresses {
		if len(a.Mask) == net.IPv4len {
			counts[a.LinkIndex]++
		}
	}
	for _, i := range interfaces {
		a := i.Attrs()
		states[a.Index] = interfaceState{flags: a.RawFlags & (unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP), mtu: a.MTU, addresses: counts[a.Index]}
	}
	return links, states, nil
}

// aliases returns the macvlan interfaces on an interface that are up, and are not ports.
func (m *Mirror) aliases(interfaces []netlink.Link, parent int) (aliases []fib.Alias) {
	for _, i := range interfaces {
		a := i.Attrs()
		isPort := slices.ContainsFunc(m.ports, func(p Port) bool { return p.Name == a.Name })
		if i.Type() == "macvlan" && a.ParentIndex == parent && a.NetNsID < 0 && a.MasterIndex == 0 && a.Flags&net.FlagUp != 0 && !isPort {
			aliases = append(aliases, fib.Alias{Index: a.Index, Name: a.Name, MAC: hdr.MAC(a.HardwareAddr)})
		}
	}
	return aliases
}

// sources returns the source addresses for an interface's ICMP errors. Its own come first.
// One of each IP version from other interfaces follows, in case it has none (RFC 1812
// section 4.3.2.4).
func sources(all []netlink.Addr, index int) []netip.Prefix {
	var own, borrowed []netip.Prefix
	for _, a := range all {
		addr := address(a.IP, len(a.Mask) == net.IPv4len)
		length, _ := a.Mask.Size()
		switch {
		case a.Flags&unix.IFA_F_TENTATIVE != 0:
		case a.LinkIndex == index:
			own = append(own, netip.PrefixFrom(addr, length))
		case addr.IsGlobalUnicast() && !slices.ContainsFunc(borrowed, func(p netip.Prefix) bool { return p.Addr().Is4() == addr.Is4() }):
			borrowed = append(borrowed, netip.PrefixFrom(addr, addr.BitLen()))
		}
	}
	return append(own, borrowed...)
}

// address converts an address of a known version, in whichever length it came.
func address(ip net.IP, is4 bool) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	if is4 {
		return addr.Unmap()
	}
	return addr
}

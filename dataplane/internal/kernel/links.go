//go:build linux

package kernel

import (
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/internal/linux"
)

// readLinks returns the ports' links, without their neighbours.
func (m *Mirror) readLinks() ([]fib.Link, error) {
	interfaces, err := linux.Dump(m.netlink.LinkList)
	if err != nil {
		return nil, err
	}
	addresses, err := m.addresses(nil)
	if err != nil {
		return nil, err
	}

	links := make([]fib.Link, len(m.ports))
	for port, p := range m.ports {
		link := &links[port]
		link.MTU, link.Up = linux.TUNMTU, p.TUN // assumed of a TUN device in another namespace
		for _, i := range interfaces {
			if attrs := i.Attrs(); attrs.Name == p.Name && (attrs.EncapType == "ether") != p.TUN {
				link.Index, link.MTU, link.Up = attrs.Index, attrs.MTU, attrs.RawFlags&unix.IFF_RUNNING != 0
				copy(link.MAC[:], attrs.HardwareAddr)
			}
		}
		link.Addresses = sources(addresses, link.Index)
	}
	return links, nil
}

// sources returns an interface's addresses, and then those of the others, for
// when it has none (RFC 1812 section 4.3.2.4).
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

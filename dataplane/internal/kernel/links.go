package kernel

import (
	"cmp"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
)

// readLinks returns the ports' links, without their neighbours. A port whose
// interface is gone has the zero link, and no route leads to it.
func (k *Kernel) readLinks() ([]fib.Link, error) {
	interfaces, err := dump(k.netlink.LinkList)
	if err != nil {
		return nil, err
	}
	links := make([]fib.Link, len(k.indexes))
	for _, i := range interfaces {
		if port := k.portOf(i.Attrs().Index); port != fib.NoPort {
			copy(links[port].MAC[:], i.Attrs().HardwareAddr)
			links[port].MTU = i.Attrs().MTU
			if name := i.Attrs().Name; name != k.names[port] {
				k.log.Error("the port was renamed, so the kernel may forward its packets too; restart the router", "port", k.names[port], "name", name)
			}
		}
	}
	if old := k.table.Load(); old != nil {
		for port := range links {
			if links[port].MTU == 0 && old.Links[port].MTU != 0 {
				k.log.Error("the port's interface is gone; restart the router once it is back", "port", k.names[port])
			}
		}
	}

	for port := range links {
		if links[port].IPv4, err = k.sourceAddress(port, unix.AF_INET); err != nil {
			return nil, err
		}
		if links[port].IPv6, err = k.sourceAddress(port, unix.AF_INET6); err != nil {
			return nil, err
		}
	}
	return links, nil
}

// sourceAddress returns a routable address of the port, or else of any
// interface (RFC 1812 section 4.3.2.4), or else the port's link-local one.
func (k *Kernel) sourceAddress(port, family int) (netip.Addr, error) {
	all, err := dump(func() ([]netlink.Addr, error) { return k.netlink.AddrList(nil, family) })
	var own, borrowed, linkLocal netip.Addr
	for _, a := range all {
		addr, onPort := address(a.IP, family), a.LinkIndex == k.indexes[port]
		switch {
		case a.Flags&unix.IFA_F_TENTATIVE != 0:
		case addr.IsGlobalUnicast() && onPort:
			own = cmp.Or(own, addr)
		case addr.IsGlobalUnicast():
			borrowed = cmp.Or(borrowed, addr)
		case onPort:
			linkLocal = cmp.Or(linkLocal, addr)
		}
	}
	return cmp.Or(own, borrowed, linkLocal), err
}

// address converts an address of a known family, in whichever length it came.
func address(ip net.IP, family int) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	if family == unix.AF_INET {
		return addr.Unmap()
	}
	return addr
}

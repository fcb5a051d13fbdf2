//go:build linux

package survey

import (
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// findPrograms finds the filters and BPF programs on the ports, and on the macvlan
// interfaces that the router serves with them.
func (s *Survey) findPrograms() {
	for _, l := range s.links {
		p, isPort := s.port(l.Attrs().Name)
		if !isPort && l.Type() == "macvlan" {
			p, isPort = s.portUnder(l)
		}
		if !isPort || p.TUN {
			continue
		}
		if program := firstProgram(l); program != "" {
			s.add(Policy, p.Name, program+" "+l.Attrs().Name, useKernel)
		}
	}
}

// firstProgram returns the start of a sentence that ends with the interface's name, or nothing.
func firstProgram(l netlink.Link) string {
	hasFilters := func(parent uint32) bool {
		filters, _ := netlink.FilterList(l, parent)
		return len(filters) > 0
	}
	switch a := l.Attrs(); {
	case a.Xdp != nil && a.Xdp.Attached && !isRoutersXDP(a.Index):
		return "there is an XDP program on"
	case countTCX(a.Index, unix.BPF_TCX_INGRESS) > 0:
		return "there is a tcx program at the ingress of"
	case hasFilters(netlink.HANDLE_MIN_INGRESS):
		return "tc has filters at the ingress of"
	case countTCX(a.Index, unix.BPF_TCX_EGRESS) > 0:
		return "there is a tcx program at the egress of"
	case hasFilters(netlink.HANDLE_MIN_EGRESS):
		return "tc has filters at the egress of"
	}
	return ""
}

func isRoutersXDP(index int) bool {
	conn, err := net.Dial("unixgram", linux.XDPLock(index))
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}

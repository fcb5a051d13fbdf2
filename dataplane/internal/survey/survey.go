//go:build linux

// Package survey reads how Linux is set to forward: its interfaces, its firewall and
// other policy, and its sysctls. It says what the router's own forwarding would bypass.
// It changes nothing.
package survey

import (
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/internal/linux"
)

// A Port describes one of the router's ports to the survey.
type Port struct {
	Name string
	TUN  bool // it is the router's own device

	Shaped, ShapedIngress bool
}

// A Finding is something about the machine that an operator should know.
type Finding struct {
	Kind
	Port    string // empty if the finding is not about one port
	Problem string
	Remedy  string
}

// A Kind says when a finding matters.
type Kind int

// The kinds.
const (
	// Policy is what the operator has told Linux to enforce, such as a firewall. The
	// router's own forwarding bypasses it.
	Policy Kind = iota

	// Feature is something that Linux does when it forwards, and the router does not.
	Feature

	OwnOnly    // it matters only when the router forwards, and is no reason to let the kernel
	KernelOnly // it matters when the kernel forwards
	Always     // it matters whoever forwards
)

// An Interface describes a network interface.
type Interface struct {
	Index, MTU int
	Ethernet   bool
	BareIP     bool   // it has no link header
	Type       string // such as "bond"
	Link       string // the kind of link, such as "loopback"
	MemberOf   string // the bridge or bond that it is a member of, if any
}

// A Survey is the state of one network namespace.
type Survey struct {
	Names      []string             // of all interfaces
	Interfaces map[string]Interface // by name
	Settings   kernel.Settings
	Findings   []Finding

	// KernelForwards is set if the kernel forwards each version of IP that the ports have.
	KernelForwards bool

	HidesIPsec bool // see fib.IPsec

	ports     []Port
	links     []netlink.Link
	addresses []netlink.Addr
}

// Take surveys the calling thread's namespace. The firewall and IPsec need CAP_NET_ADMIN.
// Without it, the error is EPERM and the rest is still returned.
func Take(ports []Port) (*Survey, error) {
	s := &Survey{ports: ports, Interfaces: map[string]Interface{}}
	var err error
	if s.links, err = linux.Dump(netlink.LinkList); err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	if s.addresses, err = linux.Dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) }); err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	s.readInterfaces()
	err = s.findPolicy()
	s.readSettings()
	s.findOtherInterfaces()
	s.findBridges()
	s.findUnusualSysctls()
	return s, err
}

func (s *Survey) add(kind Kind, port, problem, remedy string) {
	s.Findings = append(s.Findings, Finding{Kind: kind, Port: port, Problem: problem, Remedy: remedy})
}

func (s *Survey) link(index int) netlink.Link {
	if i := slices.IndexFunc(s.links, func(l netlink.Link) bool { return l.Attrs().Index == index }); i >= 0 {
		return s.links[i]
	}
	return nil
}

func (s *Survey) port(name string) (Port, bool) {
	if i := slices.IndexFunc(s.ports, func(p Port) bool { return p.Name == name }); i >= 0 {
		return s.ports[i], true
	}
	return Port{}, false
}

// portUnder returns the port that an interface such as a VLAN is on.
func (s *Survey) portUnder(l netlink.Link) (Port, bool) {
	if lower := s.link(l.Attrs().ParentIndex); lower != nil && l.Attrs().NetNsID < 0 {
		return s.port(lower.Attrs().Name)
	}
	return Port{}, false
}

func (s *Survey) readInterfaces() {
	for _, l := range s.links {
		a := l.Attrs()
		i := Interface{Index: a.Index, MTU: a.MTU, Ethernet: a.EncapType == "ether", BareIP: linux.CarriesBareIP(l), Type: l.Type(), Link: a.EncapType}
		if master := s.link(a.MasterIndex); master != nil && master.Type() != "vrf" {
			i.MemberOf = master.Attrs().Name
		}
		s.Names, s.Interfaces[a.Name] = append(s.Names, a.Name), i
	}
}

// hasAddress reports whether an interface has a routable address of the given IP version.
func (s *Survey) hasAddress(index int, is4 bool) bool {
	return slices.ContainsFunc(s.addresses, func(a netlink.Addr) bool {
		return a.LinkIndex == index && a.IP.IsGlobalUnicast() && (len(a.Mask) == net.IPv4len) == is4
	})
}

// findOtherInterfaces finds interfaces whose traffic would bypass a port's queue.
func (s *Survey) findOtherInterfaces() {
	for _, l := range s.links {
		a := l.Attrs()
		if a.Flags&net.FlagUp == 0 || a.Flags&net.FlagLoopback != 0 {
			continue
		}
		parent, _ := s.portUnder(l)
		_, isPort := s.port(a.Name)
		addressed := s.hasAddress(a.Index, true) || s.hasAddress(a.Index, false)

		switch {
		case isPort:
		case l.Type() == "vlan" && (parent.Shaped || parent.ShapedIngress):
			s.add(KernelOnly, parent.Name, "the frames of VLAN "+a.Name+" pass its queue unshaped", "make "+a.Name+" the port")
			fallthrough
		case l.Type() != "macvlan" || parent.Name == "": // the router serves those that are on a port
			if addressed && (s.forwards(a.Name, true) || s.forwards(a.Name, false)) {
				s.add(Feature, "", a.Name+" is not a port, so what the kernel forwards from it passes the queues unshaped",
					`make it a port, or set "forwarding: kernel"`)
			}
		}
	}
}

// findBridges finds the shaped ports whose members can exchange frames without being routed.
func (s *Survey) findBridges() {
	for _, p := range s.ports {
		if !p.Shaped && !p.ShapedIngress || s.Interfaces[p.Name].Type != "bridge" {
			continue
		}
		members := slices.DeleteFunc(slices.Clone(s.Names), func(name string) bool { return s.Interfaces[name].MemberOf != p.Name })
		if len(members) > 1 {
			s.add(Always, p.Name, "it is a bridge, and what it passes between its members is not shaped",
				`to shape that, route between them; to shape only downloads, give the uplink an "ingress_rate" instead`)
		}
	}
}

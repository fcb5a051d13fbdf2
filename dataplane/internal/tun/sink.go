//go:build linux

package tun

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A Sink is a TUN device that discards all that it is given, once a packet socket has
// seen it. It goes when the process does.
//
// It announces only a TUN port's offloads. So the kernel first segments any super-packet
// that the router could not, such as a tunnel's.
type Sink struct {
	Index int
	fd    int
}

// OpenSink makes a sink named prorata0, or the next free number. The alias shows in "ip
// link", and says what the device is for.
func OpenSink(alias string) (*Sink, error) {
	fd, err := openDevice()
	if err != nil {
		return nil, err
	}
	s := &Sink{fd: fd}
	if err := s.make(alias); err != nil {
		return nil, errors.Join(fmt.Errorf("make a TUN device: %w", err), s.Close())
	}
	return s, nil
}

func (s *Sink) make(alias string) error {
	request, err := unix.NewIfreq("prorata%d")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	if err := unix.IoctlIfreq(s.fd, unix.TUNSETIFF, request); err != nil {
		return err
	}
	link, err := netlink.LinkByName(request.Name())
	if err != nil {
		return err
	}
	s.Index = link.Attrs().Index

	// Give it no IPv6 address, so that it sends no packets of its own. A kernel without
	// IPv6 refuses the request, which does no harm.
	const noAddress = 1 // IN6_ADDR_GEN_MODE_NONE
	change := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK)
	change.AddData(&nl.IfInfomsg{IfInfomsg: unix.IfInfomsg{Index: int32(s.Index)}})
	families := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	families.AddRtAttr(unix.AF_INET6, nil).AddRtAttr(unix.IFLA_INET6_ADDR_GEN_MODE, []byte{noAddress})
	change.AddData(families)
	_, _ = change.Execute(unix.NETLINK_ROUTE, 0)

	noQueue := &netlink.GenericQdisc{QdiscType: "noqueue", QdiscAttrs: netlink.QdiscAttrs{LinkIndex: s.Index, Parent: netlink.HANDLE_ROOT}}
	return errors.Join(setOffloads(s.fd), netlink.QdiscReplace(noQueue), netlink.LinkSetTxQLen(link, 1),
		netlink.LinkSetAlias(link, alias), netlink.LinkSetUp(link))
}

// Close removes the device.
func (s *Sink) Close() error { return unix.Close(s.fd) }

//go:build linux

// Package tun is the port that is a TUN device, with offloads. What the kernel
// sends out of the device, the router receives, and the other way round.
//
// The device has no link layer. The port adds an Ethernet header to what it
// receives and takes one off what it sends, so that the stages need not know.
package tun

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/port"
)

// A Port is an open TUN device.
type Port struct {
	transfer
	name    string
	packets int

	netlink *netlink.Handle
	index   int

	lost    uint64
	dropped uint64 // the device's own count, when it was last read
}

// Open attaches to the device of that name, or makes one that lasts until Close. packets is
// the length of the device's queue, which fills while the router is late.
func Open(name string, packets int) (*Port, error) {
	fd, err := openDevice()
	if err != nil {
		return nil, err
	}
	p := &Port{transfer: transfer{fd: fd}, name: name, packets: packets}
	if p.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err == nil {
		err = p.attach()
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func openDevice() (int, error) {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("open /dev/net/tun: %w (load the tun module, or pass the device to the container)", err)
	}
	return fd, nil
}

func setOffloads(fd int) error {
	const tcp, udp = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6 | unix.TUN_F_TSO_ECN, unix.TUN_F_USO4 | unix.TUN_F_USO6
	if unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcp|udp) != nil { // UDP's came with Linux 6.2
		if err := unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcp); err != nil {
			return fmt.Errorf("switch on the TUN device's offloads: %w", err)
		}
	}
	return nil
}

func (p *Port) attach() error {
	request, err := unix.NewIfreq(p.name)
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	switch err := unix.IoctlIfreq(p.fd, unix.TUNSETIFF, request); {
	case errors.Is(err, unix.EINVAL):
		return errors.New("an interface of that name exists, and is not a TUN device, or is one with multi_queue (choose another name)")
	case errors.Is(err, unix.EBUSY):
		return errors.New("another program has that TUN device open (stop it first)")
	case err != nil:
		return fmt.Errorf("attach to the TUN device: %w", err)
	}

	// A persistent device keeps the header length that its last user set.
	if err := unix.IoctlSetPointerInt(p.fd, unix.TUNSETVNETHDRSZ, port.VirtioLen); err != nil {
		return fmt.Errorf("set the length of the TUN device's virtio header: %w", err)
	}
	if err := setOffloads(p.fd); err != nil {
		return err
	}

	link, err := p.netlink.LinkByName(p.name)
	if err != nil {
		return err
	}
	p.index, p.dropped = link.Attrs().Index, link.Attrs().Statistics.TxDropped
	p.gone.Store(false)
	if unix.IoctlIfreq(p.fd, unix.TUNGETIFF, request) == nil && request.Uint16()&unix.IFF_PERSIST != 0 {
		return nil // the device is the user's, and so are its settings
	}
	return errors.Join(p.netlink.LinkSetTxQLen(link, p.packets), p.netlink.LinkSetUp(link))
}

// Reattach makes the device again if it has been deleted, and reports whether it did. The
// new device is in the namespace where the port was opened.
func (p *Port) Reattach() (bool, error) {
	if !p.gone.Load() {
		return false, nil
	}
	return true, p.attach()
}

// Lost returns the number of packets that found the device's queue full. It does not grow
// while the device is in another namespace. It must not be called during Reattach.
func (p *Port) Lost() uint64 {
	if link, err := p.netlink.LinkByIndex(p.index); err == nil && link.Attrs().Name == p.name {
		dropped := max(p.dropped, link.Attrs().Statistics.TxDropped)
		p.lost, p.dropped = p.lost+dropped-p.dropped, dropped
	}
	return p.lost
}

// Close closes the device, which must no longer be in use.
func (p *Port) Close() error {
	if p.netlink != nil {
		p.netlink.Close()
	}
	_ = unix.IoctlSetInt(p.fd, unix.TUNSETOFFLOAD, 0) // for the next user of a persistent device
	return unix.Close(p.fd)
}

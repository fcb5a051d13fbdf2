//go:build linux

package kernel

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/prorata-router/prorata/internal/linux"
)

const loopbackIndex = 1

// raiseLoopback brings the loopback interface up, which Deliver and the metrics need. It is
// down in a new namespace.
func (k *Kernel) raiseLoopback() error {
	loopback, err := k.netlink.LinkByIndex(loopbackIndex)
	if err != nil || loopback.Attrs().Flags&net.FlagUp != 0 {
		return err
	}
	before, err := k.addresses(loopback)
	if err != nil {
		return err
	}
	if err := k.netlink.LinkSetUp(loopback); err != nil {
		return err
	}
	k.log.Info("brought the loopback interface up until the router stops")

	k.undo = append(k.undo, func() error {
		if err := k.lowerLoopback(loopback, before); err != nil {
			return fmt.Errorf("put the loopback interface back down: %w", err)
		}
		return nil
	})
	return nil
}

// lowerLoopback takes the interface down again, and restores its addresses. Linux added
// 127.0.0.1 when it came up, and removes every IPv6 address when it goes down.
func (k *Kernel) lowerLoopback(loopback netlink.Link, before []netlink.Addr) error {
	addresses, err := k.addresses(loopback)
	errs := []error{err, k.netlink.LinkSetDown(loopback)}
	for _, a := range addresses {
		automatic := a.IP.IsLoopback() && !slices.ContainsFunc(before, a.Equal)
		switch is4 := a.IP.To4() != nil; {
		case is4 && automatic:
			errs = append(errs, k.netlink.AddrDel(loopback, &a))
		case !is4 && !automatic:
			errs = append(errs, k.netlink.AddrReplace(loopback, &netlink.Addr{IPNet: a.IPNet}))
		}
	}
	return errors.Join(errs...)
}

func (k *Kernel) addresses(link netlink.Link) ([]netlink.Addr, error) {
	return linux.Dump(func() ([]netlink.Addr, error) { return k.netlink.AddrList(link, netlink.FAMILY_ALL) })
}

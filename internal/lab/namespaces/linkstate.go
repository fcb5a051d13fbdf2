//go:build linux

package namespaces

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// WatchInterfaces calls a function, in order, for each change of one of the node's interfaces,
// with whether the interface is set up. No call is made after stop has returned.
func (n *Node) WatchInterfaces(changed func(i *Interface, up bool)) (stop func(), err error) {
	// The channel takes up what arrives during a call, which might overflow the socket.
	updates, stopping, stopped := make(chan netlink.LinkUpdate, 256), make(chan struct{}), make(chan struct{})
	if err := n.Do(func() error { return netlink.LinkSubscribe(updates, stopping) }); err != nil {
		return nil, fmt.Errorf("watch the interfaces of %s: %w", n.Name, err)
	}
	go func() {
		defer close(stopped)
		for update := range updates {
			for _, i := range n.Interfaces {
				if i.Attrs().Index == int(update.Index) {
					changed(i, update.Header.Type == unix.RTM_NEWLINK && update.Flags&unix.IFF_UP != 0)
				}
			}
		}
	}()
	return func() {
		close(stopping)
		<-stopped
	}, nil
}

// IsUp reports whether the interface is set up.
func (i *Interface) IsUp() bool {
	link, err := i.Node.Netlink.LinkByIndex(i.Attrs().Index)
	return err == nil && link.Attrs().Flags&net.FlagUp != 0
}

// SetUp sets both ends of the interface's link up or down.
func (i *Interface) SetUp(up bool) error {
	if up {
		return errors.Join(i.Node.Netlink.LinkSetUp(i.Link), i.Peer.Node.Netlink.LinkSetUp(i.Peer.Link))
	}
	return errors.Join(i.Node.Netlink.LinkSetDown(i.Link), i.Peer.Node.Netlink.LinkSetDown(i.Peer.Link))
}

// Restore gives an interface that was down what Linux removed then: its IPv6 addresses
// and its permanent neighbours.
func (i *Interface) Restore() error {
	// Asking for the state of each end makes Linux note the link's carrier now, and not
	// up to a second later. Until it has, the end sends nothing.
	_ = i.Peer.IsUp()
	if !i.IsUp() {
		return nil
	}
	return errors.Join(i.addAddresses(), i.AddNeighbour())
}

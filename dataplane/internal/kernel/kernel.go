// Package kernel is the router's side of its control plane, which is Linux.
//
// The kernel keeps the addresses, answers ARP and neighbour discovery, and
// holds the routes. This package mirrors its tables, asks it to resolve
// neighbours, and keeps it from forwarding what the router forwards.
package kernel

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
)

// A Kernel is a connection to one network namespace: the one that the calling
// thread was in at Open.
type Kernel struct {
	netlink     *netlink.Handle
	routeSocket *nl.SocketHandle
	log         *slog.Logger
	names       []string // of the ports
	indexes     []int    // of their interfaces

	reports *reports
	table   atomic.Pointer[fib.Table]
	resyncs atomic.Uint64
	raw     rawSockets

	undo []func() error // run backwards by Close
}

// Open finds the ports' interfaces. It changes nothing.
func Open(ports []string, log *slog.Logger) (*Kernel, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	socket, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE)
	if err != nil {
		handle.Close()
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	k := &Kernel{netlink: handle, routeSocket: &nl.SocketHandle{Socket: socket}, log: log, names: ports}
	k.undo = append(k.undo, func() error {
		handle.Close()
		socket.Close()
		return nil
	})

	for _, name := range ports {
		index, err := k.findInterface(name)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("port %s: %w", name, err), k.Close())
		}
		k.indexes = append(k.indexes, index)
	}
	return k, nil
}

func (k *Kernel) findInterface(name string) (int, error) {
	links, err := dump(k.netlink.LinkList)
	if err != nil {
		return 0, fmt.Errorf("list interfaces: %w", err)
	}
	var others []string
	for _, link := range links {
		attrs := link.Attrs()
		switch {
		case attrs.Name != name:
			others = append(others, attrs.Name)
		case attrs.EncapType != "ether":
			return 0, fmt.Errorf("not an Ethernet interface (it is %s)", attrs.EncapType)
		default:
			if attrs.Flags&net.FlagUp == 0 {
				k.log.Warn("port is down", "port", name, "remedy", "ip link set "+name+" up")
			}
			return attrs.Index, nil
		}
	}
	return 0, fmt.Errorf("no such interface (this network namespace has %s)", strings.Join(others, ", "))
}

// Index returns the index of a port's interface.
func (k *Kernel) Index(port int) int { return k.indexes[port] }

// portOf returns the port of an interface, or fib.NoPort.
func (k *Kernel) portOf(index int) int {
	if port := slices.Index(k.indexes, index); port >= 0 {
		return port
	}
	return fib.NoPort
}

// Close stops the mirror, and restores every setting that was changed.
func (k *Kernel) Close() error {
	var errs []error
	for _, undo := range slices.Backward(k.undo) {
		errs = append(errs, undo())
	}
	k.undo = nil
	return errors.Join(errs...)
}

// dump repeats a listing until no change interrupts it. A partial one could
// miss entries that never changed.
func dump[T any](list func() ([]T, error)) (items []T, err error) {
	const attempts = 100
	for range attempts {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

//go:build linux

// Package namespaces builds networks of namespaces, and runs routers and traffic in
// them.
//
// The namespaces have no names and no uplink. They last only as long as a
// process holds them, and the processes die with their parent, so nothing is
// left behind even after kill -9.
package namespaces

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// A Node is a network namespace: a host or a router.
type Node struct {
	Name       string
	Interfaces []*Interface // eth0, eth1, ..., in the order that they were linked
	Netlink    *netlink.Handle

	namespace netns.NsHandle
}

// An Interface is one end of a veth pair.
type Interface struct {
	netlink.Link
	Node       *Node
	Peer       *Interface
	IPv4, IPv6 netip.Addr
}

// Name returns the interface's name within its node.
func (i *Interface) Name() string { return i.Attrs().Name }

func newNode(name string) (*Node, error) {
	n := &Node{Name: name, namespace: netns.None()}
	err := restoringNamespace(func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		if n.namespace, err = linux.ThreadNamespace(); err != nil {
			return err
		}
		if n.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		return n.Netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}})
	})
	if err != nil {
		n.close()
		return nil, fmt.Errorf("make namespace %s: %w", name, err)
	}
	return n, nil
}

func (n *Node) close() {
	if n.Netlink != nil {
		n.Netlink.Close()
	}
	_ = n.namespace.Close()
}

// restoringNamespace runs a function that may move its thread to another namespace, and
// moves the thread back.
func restoringNamespace(f func() error) error {
	runtime.LockOSThread()
	original, err := linux.ThreadNamespace()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer original.Close()

	err = f()
	if errReturn := netns.Set(original); errReturn != nil {
		return errors.Join(err, errReturn) // still locked: no other goroutine may get this thread
	}
	runtime.UnlockOSThread()
	return err
}

// Do runs f in the node. Sockets that it opens stay there.
func (n *Node) Do(f func() error) error {
	return restoringNamespace(func() error {
		if err := netns.Set(n.namespace); err != nil {
			return fmt.Errorf("enter namespace %s: %w", n.Name, err)
		}
		return f()
	})
}

// socket opens a socket in the node.
func (n *Node) socket(domain, kind, protocol int) (fd int, err error) {
	err = n.Do(func() (err error) {
		fd, err = unix.Socket(domain, kind|unix.SOCK_CLOEXEC, protocol)
		return err
	})
	return fd, err
}

// Start starts a command in the node. It is killed if this process dies, and
// does not get the terminal's signals.
func (n *Node) Start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	return n.Do(cmd.Start)
}

// Sysctl changes one of the node's network settings, such as net.ipv4.tcp_ecn.
// Others are refused, since they would be the machine's. Slashes may stand for
// the dots, for an interface with a dot in its name.
func (n *Node) Sysctl(name, value string) error {
	path := name
	if !strings.Contains(name, "/") {
		path = strings.ReplaceAll(name, ".", "/")
	}
	if !strings.HasPrefix(filepath.Clean(path), "net/") {
		return fmt.Errorf("set %s in %s: a node has only the settings under net", name, n.Name)
	}
	if err := n.Do(func() error { return os.WriteFile("/proc/sys/"+path, []byte(value), 0) }); err != nil {
		return fmt.Errorf("set %s in %s: %w", name, n.Name, err)
	}
	return nil
}

// UseCongestionControl has the node's TCP connections by way of a gateway start with
// the named one. A socket that only switches to it later, as iperf3's does, keeps the
// pacing of the machine's default if that is BBR.
func (n *Node) UseCongestionControl(name string) error {
	routes, err := n.Netlink.RouteList(nil, netlink.FAMILY_ALL)
	for _, route := range routes {
		if route.Congctl = name; route.Gw != nil && err == nil {
			err = n.Netlink.RouteReplace(&route)
		}
	}
	if err != nil {
		return fmt.Errorf("use the congestion control %s in %s: %w", name, n.Name, err)
	}
	return nil
}

// Adopt moves an interface here from another node.
func (n *Node) Adopt(from *Node, link netlink.Link) error {
	return from.Netlink.LinkSetNsFd(link, int(n.namespace))
}

// Dial connects from the node to a numeric address.
func (n *Node) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = n.Do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// IPv4 returns the address of the node's first interface.
func (n *Node) IPv4() netip.Addr { return n.Interfaces[0].IPv4 }

// IPv6 returns the address of the node's first interface.
func (n *Node) IPv6() netip.Addr { return n.Interfaces[0].IPv6 }

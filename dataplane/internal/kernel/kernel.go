//go:build linux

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
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/internal/linux"
)

// A Kernel is a connection to one network namespace: the one that the calling
// thread was in at Open.
type Kernel struct {
	netlink *netlink.Handle
	log     *slog.Logger
	raw     rawSockets
	resyncs atomic.Uint64

	// There are two sockets, so that a short query need not wait for a long dump of routes.
	dumps, queries socket

	claimWarnings map[string][]Warning // by interface
	claimRules    map[string][]*netlink.Rule

	namespace netns.NsHandle // not open without /proc

	undo []func() error // run backwards by Close
}

// A socket is for the requests that the library cannot make.
type socket struct{ nl.SocketHandle }

func (s *socket) request(kind, flags int) *nl.NetlinkRequest {
	request := nl.NewNetlinkRequest(kind, flags)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: &s.SocketHandle}
	return request
}

// Open connects to the calling thread's namespace. It changes nothing there.
func Open(log *slog.Logger) (*Kernel, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	k := &Kernel{netlink: handle, log: log, claimRules: map[string][]*netlink.Rule{}}
	k.namespace, _ = linux.ThreadNamespace()
	k.undo = append(k.undo, func() error {
		_ = k.namespace.Close()
		handle.Close()
		k.dumps.Close()
		k.queries.Close()
		return nil
	})

	for _, s := range []*socket{&k.dumps, &k.queries} {
		if s.Socket, err = nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE); err != nil {
			return nil, errors.Join(fmt.Errorf("open netlink: %w", err), k.Close())
		}
	}
	// Without strict checking, a dump returns all routing tables, not only the one
	// requested.
	_ = unix.SetsockoptInt(k.dumps.Socket.GetFd(), unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	return k, nil
}

// Within runs f on a thread in the router's namespace, whichever namespace the caller is
// in.
func (k *Kernel) Within(f func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		here, _ := linux.ThreadNamespace()
		defer here.Close()

		if !k.namespace.IsOpen() || here.Equal(k.namespace) {
			defer runtime.UnlockOSThread()
		} else if err := netns.Set(k.namespace); err != nil { // the thread stays locked, and so ends here
			result <- fmt.Errorf("enter the router's namespace: %w", err)
			return
		}
		result <- f()
	}()
	return <-result
}

// Resyncs returns how often the notification socket has overflowed, so that the tables had
// to be read again.
func (k *Kernel) Resyncs() uint64 { return k.resyncs.Load() }

// Close restores what Prepare changed. Mirrors and claims must be closed first.
func (k *Kernel) Close() error {
	var errs []error
	for _, undo := range slices.Backward(k.undo) {
		errs = append(errs, undo())
	}
	k.undo = nil
	return errors.Join(errs...)
}

// dump calls f for each message of a netlink dump, without holding them all in memory.
func (k *Kernel) dump(kind int, header []byte, f func(message []byte)) error {
	request := k.dumps.request(kind, unix.NLM_F_DUMP)
	request.AddRawData(header)
	return request.ExecuteIter(unix.NETLINK_ROUTE, 0, func(message []byte) bool {
		if len(message) >= len(header) {
			f(message)
		}
		return true
	})
}

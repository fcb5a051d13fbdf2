//go:build linux

package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A change says how much must be read again. Each includes those before it.
type change int

const (
	nothingChanged change = iota
	neighboursChanged
	routesChanged // or links, addresses or nexthop objects, which change routes
	reportsLost
)

var errInterrupted = os.ErrDeadlineExceeded

// reports is a subscription to the kernel's reports of changes. It outlives an
// overflow, which the netlink library's subscriptions do not.
type reports struct {
	file   *os.File
	conn   syscall.RawConn
	buffer []byte
}

func subscribe() (*reports, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	r := &reports{file: os.NewFile(uintptr(fd), "netlink"), buffer: make([]byte, 64<<10)}

	var groups uint32
	for _, group := range []int{
		unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE,
	} {
		groups |= 1 << (group - 1)
	}
	if err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err == nil {
		r.conn, err = r.file.SyscallConn()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("subscribe to netlink: %w", err), r.close())
	}
	return r, nil
}

// next waits for a report that matters to the ports, and sums it up
// with those behind it.
func (r *reports) next(isPort func(index int) bool) (change, error) {
	const mostAtOnce = 10_000 // so that a long burst of changes shows while it lasts

	var (
		worst   change
		readErr error
	)
	waitErr := r.conn.Read(func(fd uintptr) (done bool) {
		for reads := 0; reads < mostAtOnce || worst == nothingChanged; reads++ {
			n, err := unix.Read(int(fd), r.buffer)
			switch {
			case err == nil:
				worst = max(worst, summarise(r.buffer[:n], isPort))
			case errors.Is(err, unix.ENOBUFS):
				worst = reportsLost
			case errors.Is(err, unix.EAGAIN):
				return worst != nothingChanged
			default:
				readErr = err
				return true
			}
		}
		return true
	})
	return worst, errors.Join(waitErr, readErr)
}

func summarise(datagram []byte, isPort func(index int) bool) change {
	messages, err := syscall.ParseNetlinkMessage(datagram)
	if err != nil {
		return routesChanged
	}
	worst := nothingChanged
	for _, m := range messages {
		if m.Header.Type != unix.RTM_NEWNEIGH && m.Header.Type != unix.RTM_DELNEIGH || len(m.Data) < unix.SizeofNdMsg {
			return routesChanged
		}
		// A removal on any interface can make a dump that is under way skip an
		// entry, and Linux does not mark such a dump as interrupted.
		if index := binary.NativeEndian.Uint32(m.Data[4:]); isPort(int(index)) || m.Header.Type == unix.RTM_DELNEIGH {
			worst = neighboursChanged
		}
	}
	return worst
}

// interrupt makes next return errInterrupted, now and from now on.
func (r *reports) interrupt() { _ = r.file.SetReadDeadline(time.Unix(0, 1)) }

func (r *reports) close() error { return r.file.Close() }

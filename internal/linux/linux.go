//go:build linux

// Package linux defines what the router requires of the kernel, and the names of what it
// installs there. The router and the doctor share them, so they cannot disagree.
package linux

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/hdr"
)

// A Version is a release of the kernel.
type Version struct{ Major, Minor int }

func (v Version) String() string { return fmt.Sprintf("Linux %d.%d", v.Major, v.Minor) }

var (
	// Oldest is the oldest kernel that the router supports. It is the first whose packet
	// sockets can ignore outgoing frames.
	Oldest = Version{4, 20}

	// OldestForXDP is the oldest kernel for AF_XDP ports. Earlier ones charge BPF maps to
	// "ulimit -l", which the XDP program's trie would exceed.
	OldestForXDP = Version{5, 11}

	// OldestForVerdicts is the oldest kernel for "forwarding: kernel". Its verdicts can set
	// a packet's priority, and its nftables has a hook at an interface's egress.
	OldestForVerdicts = Version{5, 19}
)

const (
	// XDPChunk is the bytes that a frame takes in a UMEM.
	XDPChunk = 2048

	// XDPSendChunks is how many chunks each AF_XDP port has for sending.
	XDPSendChunks = 512

	// MaxXDPMTU is the largest MTU whose frames fit in a chunk.
	MaxXDPMTU = XDPChunk - unix.XDP_PACKET_HEADROOM - hdr.EthernetLen
)

// UMEMBytes returns the memory that AF_XDP ports with rings of these sizes lock.
func UMEMBytes(rings ...int) (bytes int) {
	for _, frames := range rings {
		bytes += (frames + XDPSendChunks) * XDPChunk
	}
	return bytes
}

// CarriesBareIP reports whether an interface sends IP packets with no link header, as
// those of VPNs, PPP and most tunnels do.
func CarriesBareIP(link netlink.Link) bool {
	switch link.Attrs().EncapType {
	case "none", "void", "ppp", "ipip", "sit", "tunnel6", "gre", "unknown519", "unknown823": // the last are ARPHRD_RAWIP and ARPHRD_IP6GRE
		return true
	}
	return false
}

// PortLock returns the abstract socket that a router holds while it has a port.
// The name belongs to the network namespace, and is freed however the process ends.
func PortLock(port string) string { return "@prorata/port/" + port }

// XDPLock returns the abstract socket that a router holds while its XDP program is on an
// interface. To ask Linux whose a program is would take CAP_SYS_ADMIN.
func XDPLock(index int) string { return fmt.Sprint("@prorata/xdp/", index) }

// ProbePrefix starts the name of an abstract socket on which a router listens. It closes each
// connection at once, unless it is frozen.
const ProbePrefix = "@prorata/probe/"

// TablePrefix starts the names of the router's nftables tables.
const TablePrefix = "prorata-"

// RuleProtocol identifies the router's routing rules, which "ip rule" shows with "proto
// 209". Linux has not assigned that number.
const RuleProtocol = 209

// IsPolicyRule reports whether a rule is the operator's policy routing. That excludes
// prorata's own rules, Linux's default rules, and lookups in the local table.
func IsPolicyRule(r netlink.Rule) bool {
	const mainPriority, defaultPriority = 32766, 32767

	standard := r.Table == unix.RT_TABLE_LOCAL ||
		r.Table == unix.RT_TABLE_MAIN && r.Priority == mainPriority ||
		r.Table == unix.RT_TABLE_DEFAULT && r.Priority == defaultPriority
	return !standard && r.Protocol != RuleProtocol
}

// Dump repeats a netlink dump until no concurrent change interrupts it. An interrupted dump
// can miss even entries that did not change.
func Dump[T any](list func() (T, error)) (items T, err error) {
	const attempts = 100
	for range attempts {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

// ThreadNamespace returns the calling thread's network namespace. netns.Get would build a
// path from the process and thread IDs, which is wrong where /proc belongs to an outer PID
// namespace.
func ThreadNamespace() (netns.NsHandle, error) { return netns.GetFromPath("/proc/thread-self/ns/net") }

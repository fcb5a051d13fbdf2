//go:build linux

// Package linux holds what the router asks of the kernel and leaves in it, so
// that the doctor judges a machine by the router's own numbers.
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
	// Oldest is the first whose packet sockets can ignore outgoing frames.
	Oldest = Version{4, 20}

	// OldestForXDP is the first that does not charge BPF maps to "ulimit -l",
	// which the program's trie would exceed.
	OldestForXDP = Version{5, 11}

	// OldestForEgress is the first that lets the router queue behind the kernel: it can
	// redirect packets at an interface's egress, and tell a socket of their marks.
	OldestForEgress = Version{5, 19}
)

const (
	// XDPChunk is the bytes that a frame takes in a UMEM.
	XDPChunk = 2048

	// XDPSendChunks is how many each AF_XDP port has to send from.
	XDPSendChunks = 512

	// MaxXDPMTU is the largest whose frames fit in a chunk.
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

// TUNMTU is that of a new TUN device.
const TUNMTU = 1500

// PortLock returns the abstract socket that a router holds while it has a port.
// The name belongs to the network namespace, and is freed however the process ends.
func PortLock(port string) string { return "@prorata/port/" + port }

// TablePrefix starts the names of the router's nftables tables.
const TablePrefix = "prorata-"

// RuleProtocol marks the router's rules, in "ip rule", as "proto 209". Linux
// assigns the number to nobody.
const RuleProtocol = 209

// IsPolicyRule reports whether a rule is neither a router's, nor one that Linux
// starts with, nor a lookup of local addresses.
func IsPolicyRule(r netlink.Rule) bool {
	const mainPriority, defaultPriority = 32766, 32767

	standard := r.Table == unix.RT_TABLE_LOCAL ||
		r.Table == unix.RT_TABLE_MAIN && r.Priority == mainPriority ||
		r.Table == unix.RT_TABLE_DEFAULT && r.Priority == defaultPriority
	return !standard && r.Protocol != RuleProtocol
}

// Dump repeats a listing until no change interrupts it. A partial one could
// miss entries that never changed.
func Dump[T any](list func() (T, error)) (items T, err error) {
	const attempts = 100
	for range attempts {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

// ThreadNamespace is netns.Get without its path of process and thread IDs, which
// names another process where /proc is that of an outer PID namespace.
func ThreadNamespace() (netns.NsHandle, error) { return netns.GetFromPath("/proc/thread-self/ns/net") }

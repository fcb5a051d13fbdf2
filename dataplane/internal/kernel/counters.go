//go:build linux

package kernel

import (
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/prorata-router/prorata/internal/linux"
)

// QdiscDrops returns how many packets the root qdisc of each interface has dropped,
// by the interface's index.
func (k *Kernel) QdiscDrops() (map[int]uint32, error) {
	qdiscs, err := linux.Dump(func() ([]netlink.Qdisc, error) { return k.netlink.QdiscList(nil) })
	drops := map[int]uint32{}
	for _, qdisc := range qdiscs {
		if a := qdisc.Attrs(); a.Parent == netlink.HANDLE_ROOT && a.Statistics != nil && a.Statistics.Queue != nil {
			drops[a.LinkIndex] = a.Statistics.Queue.Drops
		}
	}
	return drops, err
}

// InterfaceBytes returns how many bytes an interface has received and sent.
func (k *Kernel) InterfaceBytes(index int) (received, sent uint64, err error) {
	link, err := k.netlink.LinkByIndex(index)
	if err != nil {
		return 0, 0, err
	}
	counters := link.Attrs().Statistics
	if counters == nil {
		return 0, 0, errors.ErrUnsupported
	}
	return counters.RxBytes, counters.TxBytes, nil
}

// SentBytes returns the bytes of all IP packets that Linux has sent in the calling thread's
// namespace. It does not count those of IPv4 by interface.
func SentBytes() uint64 {
	// This file has lines of names, each followed by a line of their values.
	text, _ := os.ReadFile("/proc/thread-self/net/netstat")
	_, ipExt, _ := strings.Cut(string(text), "IpExt:")
	names, _, _ := strings.Cut(ipExt, "\n")
	ipv4 := numberAfter(ipExt, "OutOctets", 1+len(strings.Fields(names)))

	text, _ = os.ReadFile("/proc/thread-self/net/snmp6")
	return ipv4 + numberAfter(string(text), "Ip6OutOctets", 1)
}

// numberAfter returns the number that stands so many words after a name, or zero.
func numberAfter(text, name string, distance int) (n uint64) {
	words := strings.Fields(text)
	if i := slices.Index(words, name); i >= 0 && i+distance < len(words) {
		n, _ = strconv.ParseUint(words[i+distance], 10, 64)
	}
	return n
}

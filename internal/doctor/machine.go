//go:build linux

package doctor

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/linux"
)

var errNotLoaded = errors.New("not loaded")

// A machine is what the kernel offers to this process. An error says why a
// feature cannot be had.
type machine struct {
	release         string
	capabilities    uint64
	inUserNamespace bool // in a user namespace, where no capability lets BPF be loaded
	foreignNetwork  bool // in a user namespace that does not own the network
	memlockLimit    uint64

	namespaces, packetSockets, tun, xdpSockets error
	namespacesRemedy                           string
}

func (m machine) has(capability int) bool { return m.capabilities&(1<<capability) != 0 }

func (m machine) isAtLeast(v linux.Version) bool {
	var major, minor int
	_, _ = fmt.Sscanf(m.release, "%d.%d", &major, &minor) // what cannot be read counts as too old
	return slices.Compare([]int{major, minor}, []int{v.Major, v.Minor}) >= 0
}

func (m machine) check(ports []dataplane.Port, byKernel bool) []Finding {
	// severity returns how serious it is if these kinds of port are unavailable.
	severity := func(kinds ...dataplane.IO) Status {
		switch {
		case slices.ContainsFunc(ports, func(p dataplane.Port) bool { return slices.Contains(kinds, p.IO) }):
			return Problem
		case len(ports) == 0 && slices.Contains(kinds, dataplane.IOAFPacket):
			return Warning
		}
		return Note
	}
	always := severity(dataplane.IOAFPacket, dataplane.IOTUN, dataplane.IOAFXDP)

	var f findings
	switch {
	case !m.isAtLeast(linux.Oldest):
		f.add("kernel", always, "Linux "+m.release+" is too old", fmt.Sprintf("use %v or later", linux.Oldest))
	case byKernel && !m.isAtLeast(linux.OldestForVerdicts):
		f.add("kernel", Problem, "Linux "+m.release+" is too old to queue behind its forwarding",
			fmt.Sprintf(`use %v or later, or set "forwarding: prorata" to bypass it`, linux.OldestForVerdicts))
	default:
		f.pass("kernel", "Linux "+m.release)
	}

	m.checkCapability(&f, "CAP_NET_ADMIN", unix.CAP_NET_ADMIN, always)
	m.checkCapability(&f, "CAP_NET_RAW", unix.CAP_NET_RAW, always)

	if m.namespaces == nil {
		f.pass("user namespaces", "allowed")
	} else {
		f.add("user namespaces", Note, fmt.Sprintf("%v, so demo and lab need root", m.namespaces), m.namespacesRemedy)
	}

	switch status := severity(dataplane.IOAFPacket); {
	case m.packetSockets == nil:
		f.pass("packet sockets", "available")
	case errors.Is(m.packetSockets, errNotLoaded):
		f.add("packet sockets", Warning, "not loaded; Linux loads the module when it is needed, if it has one", "modprobe af_packet")
	default:
		f.add("packet sockets", status, m.packetSockets.Error(), "allow the address family AF_PACKET in the service or container")
	}

	switch {
	case m.tun == nil:
		f.pass("TUN", "available")
	case errors.Is(m.tun, errNotLoaded):
		f.add("TUN", Note, "not loaded; Linux loads the module when it is needed, if it has one", "modprobe tun")
	default:
		f.add("TUN", severity(dataplane.IOTUN), m.tun.Error(), "modprobe tun; give a container --device /dev/net/tun")
	}

	m.checkXDP(&f, severity(dataplane.IOAFXDP), ports)
	return f.list
}

func (m machine) checkCapability(f *findings, name string, capability int, severity Status) {
	switch {
	case !m.has(capability):
		f.add(name, severity, `not held, and "prorata run" needs it`,
			`run as root or as the systemd service; "prorata demo" and "prorata sim" need no privilege`)
	case m.foreignNetwork:
		f.add(name, severity, "held only in a user namespace that does not own this network",
			"run as the network's own root, or make a network namespace too: unshare -Urn")
	default:
		f.pass(name, "held")
	}
}

func (m machine) checkXDP(f *findings, severity Status, ports []dataplane.Port) {
	const check, otherwise = "AF_XDP", ", or use io: afpacket"

	var locked uint64
	for _, p := range ports {
		if p.IO == dataplane.IOAFXDP {
			locked += uint64(linux.UMEMBytes(p.Ring))
		}
	}

	switch {
	case !m.isAtLeast(linux.OldestForXDP):
		f.add(check, severity, "the kernel is too old", fmt.Sprintf("use %v or later", linux.OldestForXDP)+otherwise)
	case errors.Is(m.xdpSockets, errNotLoaded):
		f.add(check, severity, "the kernel is built without it", "use one with CONFIG_XDP_SOCKETS"+otherwise)
	case m.xdpSockets != nil:
		f.add(check, severity, m.xdpSockets.Error(), "allow the address family AF_XDP in the service or container"+otherwise)
	case m.inUserNamespace:
		f.add(check, severity, "no XDP program can be loaded from a user namespace", "run as the machine's own root"+otherwise)
	case !m.has(unix.CAP_BPF) && !m.has(unix.CAP_SYS_ADMIN):
		f.add(check, severity, "CAP_BPF is not held", "run as root or as the systemd service"+otherwise)
	case !m.has(unix.CAP_IPC_LOCK) && m.memlockLimit < locked:
		f.add(check, severity, fmt.Sprintf("the ports lock %d KiB of memory, and the limit is %d", locked>>10, m.memlockLimit>>10),
			"grant CAP_IPC_LOCK, raise ulimit -l, or lower each port's ring")
	default:
		f.pass(check, "available")
	}
}

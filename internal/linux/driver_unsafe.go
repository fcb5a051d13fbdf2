//go:build linux

package linux

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Driver queries an interface's driver with the ioctl of ethtool(8). Its socket ties the
// queries to the interface's network namespace.
type Driver struct {
	fd    int
	iface string
}

// OpenDriver returns the driver of an interface in the calling thread's namespace.
func OpenDriver(iface string) (*Driver, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a socket: %w", err)
	}
	return &Driver{fd: fd, iface: iface}, nil
}

// ethtool runs one command, and the driver writes its answer into it. A command that the
// driver does not support is left unchanged.
func (d *Driver) ethtool(command unsafe.Pointer) {
	request := struct { // struct ifreq
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: command}
	copy(request.name[:], d.iface)
	_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(d.fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
}

// Name returns the driver's name.
func (d *Driver) Name() string {
	info := unix.EthtoolDrvinfo{Cmd: unix.ETHTOOL_GDRVINFO}
	d.ethtool(unsafe.Pointer(&info))
	return unix.ByteSliceToString(info.Driver[:])
}

// Queues returns the number of receive queues.
func (d *Driver) Queues() int {
	channels := struct { // struct ethtool_channels
		command                 uint32
		_                       [4]uint32 // the most of each
		rx, tx, other, combined uint32
	}{command: unix.ETHTOOL_GCHANNELS}
	d.ethtool(unsafe.Pointer(&channels))
	return max(int(channels.rx+channels.combined), 1)
}

// StripsTags reports whether the card takes VLAN tags off.
func (d *Driver) StripsTags() bool { return d.hasFlag(1 << 8) } // ETH_FLAG_RXVLAN

// HasLRO reports whether an interface has large receive offload on. LRO merges packets in a
// way that a router cannot undo.
func HasLRO(iface string) bool {
	d, err := OpenDriver(iface)
	if err != nil {
		return false
	}
	defer d.Close()
	return d.hasFlag(1 << 15) // ETH_FLAG_LRO
}

func (d *Driver) hasFlag(flag uint32) bool {
	flags := struct{ command, value uint32 }{command: unix.ETHTOOL_GFLAGS}
	d.ethtool(unsafe.Pointer(&flags))
	return flags.value&flag != 0
}

// Close frees the socket.
func (d *Driver) Close() error { return unix.Close(d.fd) }

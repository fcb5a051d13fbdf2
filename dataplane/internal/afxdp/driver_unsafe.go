//go:build linux

package afxdp

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A driver answers as it does to ethtool(8). The socket keeps the questions in the
// interface's namespace.
type driver struct {
	fd    int
	iface string
}

func openDriver(iface string) (*driver, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a socket: %w", err)
	}
	return &driver{fd: fd, iface: iface}, nil
}

// ask leaves the question as it is if the driver has no answer.
func (d *driver) ask(question unsafe.Pointer) {
	request := struct { // struct ifreq
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: question}
	copy(request.name[:], d.iface)
	_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(d.fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
}

func (d *driver) name() string {
	info := unix.EthtoolDrvinfo{Cmd: unix.ETHTOOL_GDRVINFO}
	d.ask(unsafe.Pointer(&info))
	return unix.ByteSliceToString(info.Driver[:])
}

// queues returns the number that receive.
func (d *driver) queues() int {
	channels := struct { // struct ethtool_channels
		command                 uint32
		_                       [4]uint32 // the most of each
		rx, tx, other, combined uint32
	}{command: unix.ETHTOOL_GCHANNELS}
	d.ask(unsafe.Pointer(&channels))
	return max(int(channels.rx+channels.combined), 1)
}

func (d *driver) stripsTags() bool {
	const rxVLAN = 1 << 8 // ETH_FLAG_RXVLAN
	flags := struct{ command, value uint32 }{command: unix.ETHTOOL_GFLAGS}
	d.ask(unsafe.Pointer(&flags))
	return flags.value&rxVLAN != 0
}

func (d *driver) Close() error { return unix.Close(d.fd) }

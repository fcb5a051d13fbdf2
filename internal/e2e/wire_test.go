//go:build linux

package e2e

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/bench/flood"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// A wire is a packet socket on a test host's interface.
type wire struct {
	*namespaces.Interface
	fd     int
	source flood.Source
}

// openWire returns a wire that sends, and receives frames of the given type.
func openWire(t testing.TB, on *namespaces.Interface, receives hdr.EtherType) *wire {
	t.Helper()
	w := &wire{Interface: on}
	check(t, on.Node.Do(func() (err error) {
		w.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	t.Cleanup(func() { check(t, unix.Close(w.fd)) })

	source, err := flood.Open(on)
	check(t, err)
	t.Cleanup(func() { check(t, source.Close()) })
	w.source = source

	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, uint16(receives)))
	check(t, unix.Bind(w.fd, &unix.SockaddrLinklayer{Ifindex: on.Attrs().Index, Protocol: protocol}))
	check(t, unix.SetsockoptInt(w.fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1))
	check(t, unix.SetsockoptTimeval(w.fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 10}))
	return w
}

// frame addresses a payload to the other end of the link.
func (w *wire) frame(etherType hdr.EtherType, payload ...[]byte) []byte {
	header := make(hdr.Ethernet, hdr.EthernetLen)
	header.Set(hdr.MAC(w.Peer.Attrs().HardwareAddr), hdr.MAC(w.Attrs().HardwareAddr), etherType)
	return append(header, slices.Concat(payload...)...)
}

func (w *wire) send(t testing.TB, frame []byte) {
	t.Helper()
	_, err := unix.Write(w.fd, frame)
	check(t, err)
}

// receive returns the payload of the next frame.
func (w *wire) receive(t testing.TB) []byte {
	t.Helper()
	return w.receiveFrame(t)[hdr.EthernetLen:]
}

func (w *wire) receiveFrame(t testing.TB) []byte {
	t.Helper()
	frame := make([]byte, 2048)
	for {
		if n, err := unix.Read(w.fd, frame); err != unix.EINTR {
			check(t, err)
			return frame[:n]
		}
	}
}

// flood sends UDP frames of one size to a host for a time, at a rate or, if that
// is zero, as fast as it can. It returns how many it sent.
func (w *wire) flood(to *namespaces.Node, size int, rate aqm.Rate, duration time.Duration) (sent int) {
	load := flood.Load{Rate: flood.Rate(rate.Bytes(time.Second) / float64(size)), Duration: duration}
	for _, class := range olympic.Classes {
		load.Frames = append(load.Frames, flood.Frame(w.Interface, craft.Packet{To: to.IPv4(), TOS: uint8(class.DSCP[0]) << 2}, size))
	}
	return w.source.Send(load)
}

// sink has a host take UDP on the discard port without answering.
func sink(t testing.TB, host *namespaces.Node) {
	t.Helper()
	check(t, host.Do(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		t.Cleanup(func() { check(t, unix.Close(fd)) })
		return unix.Bind(fd, &unix.SockaddrInet4{Port: 9})
	}))
}

func statistics(t testing.TB, i *namespaces.Interface) *netlink.LinkStatistics {
	t.Helper()
	link, err := i.Node.Netlink.LinkByIndex(i.Attrs().Index)
	check(t, err)
	return link.Attrs().Statistics
}

//go:build linux

package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

func openSocket(node *namespaces.Node, kind, protocol int, prepare func(fd int) error) (fd int, err error) {
	err = node.Do(func() (err error) {
		if fd, err = unix.Socket(unix.AF_INET, kind|unix.SOCK_CLOEXEC, protocol); err != nil {
			return err
		}
		if err := prepare(fd); err != nil {
			return errors.Join(err, unix.Close(fd))
		}
		return nil
	})
	if err != nil {
		return -1, fmt.Errorf("open a socket on %s: %w", node.Name, err)
	}
	return fd, nil
}

// A sink counts UDP packets without reading them, which would take a core. Its socket is
// full after a few packets, and the kernel counts the rest as drops.
type sink struct {
	fd   int
	read int
}

func openSink(node *namespaces.Node, port int) (*sink, error) {
	fd, err := openSocket(node, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0, func(fd int) error {
		return errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0), unix.Bind(fd, &unix.SockaddrInet4{Port: port}))
	})
	return &sink{fd: fd}, err
}

func (s *sink) count() int {
	const fullAt = 16 // packets, or fewer; in a flood the socket would never be empty
	for range fullAt {
		if _, err := unix.Read(s.fd, make([]byte, 1)); err == nil {
			s.read++
		}
	}
	var memory [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(memory))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&memory)), uintptr(unsafe.Pointer(&size)), 0)
	return s.read + int(memory[unix.SK_MEMINFO_DROPS])
}

func (s *sink) close() error { return unix.Close(s.fd) }

// pingTimeout is also the time that a lost echo counts as.
const pingTimeout = 100 * time.Millisecond

// A pinger times echoes as ping(8) does: from just before the request is sent, to
// the kernel's stamp on the reply. While one is open, the kernel stamps every packet.
type pinger struct {
	fd       int
	sequence uint16
}

func openPinger(node *namespaces.Node, to netip.Addr) (*pinger, error) {
	timeout := unix.NsecToTimeval(int64(pingTimeout))
	fd, err := openSocket(node, unix.SOCK_RAW, unix.IPPROTO_ICMP, func(fd int) error {
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
			unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout),
			unix.Connect(fd, &unix.SockaddrInet4{Addr: to.As4()}))
	})
	return &pinger{fd: fd}, err
}

// ping returns the round trip's time, unless the echo was lost.
func (p *pinger) ping() (time.Duration, bool) {
	const (
		echoRequest, echoReply = 8, 0
		checksum, sequence     = 2, 6 // offsets
	)
	p.sequence++
	request, reply, control := make([]byte, 64), make([]byte, 128), make([]byte, 64)
	request[0] = echoRequest
	binary.BigEndian.PutUint16(request[sequence:], p.sequence)
	binary.BigEndian.PutUint16(request[checksum:], craft.Checksum(request))

	sent := time.Now()
	_, err := unix.Write(p.fd, request)
	for err == nil || errors.Is(err, unix.EINTR) {
		_, _, _, _, err = unix.Recvmsg(p.fd, reply, control, 0)
		if echo := reply[hdr.IPv4Len:]; err == nil && echo[0] == echoReply && binary.BigEndian.Uint16(echo[sequence:]) == p.sequence {
			stamp := (*unix.Timespec)(unsafe.Pointer(&control[unix.CmsgLen(0)]))
			return time.Unix(stamp.Unix()).Sub(sent), true
		}
	}
	return 0, false
}

func (p *pinger) close() { _ = unix.Close(p.fd) }

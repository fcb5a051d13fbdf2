//go:build linux

package namespaces

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"time"

	"golang.org/x/sys/unix"
)

// sinkBuffer holds the packets that arrive while the reader is late. An ordinary user gets at most
// net.core.rmem_max of it.
const sinkBuffer = 8 << 20

// A Sink is a socket that gives the arrival time and the first bytes of each packet.
type Sink struct {
	fd      int
	control []byte
	missed  uint32
}

// Received is a packet at a sink.
type Received struct {
	At   time.Time // the kernel's timestamp, which a late reader does not change
	Len  int       // of the UDP payload; at a tap, of the IP packet
	Head [48]byte  // its first bytes
	TOS  uint8     // unset at a tap, where Head has it
}

func (n *Node) newSink(domain, kind, protocol int) (*Sink, error) {
	fd, err := n.socket(domain, kind, protocol)
	if err != nil {
		return nil, err
	}
	s := &Sink{fd: fd, control: make([]byte, 128)}
	if s.set(unix.SO_RCVBUFFORCE, sinkBuffer) != nil {
		_ = s.set(unix.SO_RCVBUF, sinkBuffer) // what it then misses is counted
	}
	if err := errors.Join(s.set(unix.SO_TIMESTAMPNS_OLD, 1), s.set(unix.SO_RXQ_OVFL, 1)); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Sink) set(option, value int) error {
	return unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, option, value)
}

// listenUDP returns a sink on a free port, and its address.
func (n *Node) listenUDP() (*Sink, unix.Sockaddr, error) {
	s, err := n.newSink(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return nil, nil, err
	}
	errBind := unix.Bind(s.fd, &unix.SockaddrInet4{Addr: n.IPv4().As4()})
	address, errName := unix.Getsockname(s.fd)
	if err := errors.Join(errBind, errName, unix.SetsockoptInt(s.fd, unix.IPPROTO_IP, unix.IP_RECVTOS, 1)); err != nil {
		s.Close()
		return nil, nil, err
	}
	return s, address, nil
}

// Tap returns a sink of the TCP and UDP packets that enter or leave the node, by any
// interface, from the given ports to another. It sees only IPv4 without options.
func (n *Node) Tap(firstPort, lastPort, toPort uint16) (*Sink, error) {
	const (
		loadByte, loadHalf = unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, unix.BPF_LD | unix.BPF_H | unix.BPF_ABS
		equal, above       = unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_JMP | unix.BPF_JGT
		atLeast            = unix.BPF_JMP | unix.BPF_JGE
		plainIPv4, ports   = 0x45, 20
	)
	// A failed test jumps to the last line.
	filter := []unix.SockFilter{
		{Code: loadByte, K: 0},
		{Code: equal, K: plainIPv4, Jf: 6},
		{Code: loadHalf, K: ports},
		{Code: atLeast, K: uint32(firstPort), Jf: 4},
		{Code: above, K: uint32(lastPort), Jt: 3},
		{Code: loadHalf, K: ports + 2},
		{Code: equal, K: uint32(toPort), Jf: 1},
		{Code: unix.BPF_RET, K: 1 << 16},
		{Code: unix.BPF_RET, K: 0},
	}
	everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})

	s, err := n.newSink(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	if err == nil {
		if err = errors.Join(
			unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
			unix.Bind(s.fd, &unix.SockaddrLinklayer{Protocol: everyProtocol}),
		); err == nil {
			return s, nil
		}
		s.Close()
	}
	return nil, fmt.Errorf("tap the interfaces of %s: %w", n.Name, err)
}

// Packets returns the packets that are waiting, and does not wait for more.
func (s *Sink) Packets() iter.Seq[Received] {
	return func(yield func(Received) bool) {
		for {
			var r Received
			length, controlLen, _, _, err := unix.Recvmsg(s.fd, r.Head[:], s.control, unix.MSG_DONTWAIT|unix.MSG_TRUNC)
			if err != nil {
				return
			}
			r.Len = length
			if s.parse(s.control[:controlLen], &r); !yield(r) {
				return
			}
		}
	}
}

func (s *Sink) parse(control []byte, r *Received) {
	for len(control) > 0 {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		switch {
		case err != nil:
			return
		case header.Level == unix.IPPROTO_IP:
			r.TOS = data[0]
		case header.Type == unix.SO_RXQ_OVFL:
			s.missed = binary.NativeEndian.Uint32(data)
		default:
			r.At = time.Unix(long(data[:len(data)/2]), long(data[len(data)/2:]))
		}
		control = rest
	}
}

// long reads C's long, which is as wide as the machine.
func long(b []byte) int64 {
	if len(b) == 4 {
		return int64(binary.NativeEndian.Uint32(b))
	}
	return int64(binary.NativeEndian.Uint64(b))
}

// tosMessage returns a control message whose one byte sets a packet's TOS.
func tosMessage() []byte {
	header := unix.Cmsghdr{Level: unix.IPPROTO_IP, Type: unix.IP_TOS}
	header.SetLen(unix.CmsgLen(1))
	message := make([]byte, unix.CmsgSpace(1))
	_, _ = binary.Encode(message, binary.NativeEndian, header) // it has the room
	return message
}

// Missed returns how many packets found the sink full, up to the last one read.
func (s *Sink) Missed() uint64 { return uint64(s.missed) }

// Close closes the socket.
func (s *Sink) Close() { _ = unix.Close(s.fd) }

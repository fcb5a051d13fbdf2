//go:build linux

package namespaces

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// ErrNoPath says that a node has no route to another at present.
var ErrNoPath = errors.New("no path")

// TCPOptions are those of both ends of a connection. Closing either end resets the
// connection, so that it sends nothing more and leaves no state behind.
type TCPOptions struct {
	Congestion string
	TOS        uint8
	MSS        int
	MaxUnsent  int     // bytes that a socket takes from its writer before TCP can send them
	MaxRate    float64 // bytes of data a second; zero is no limit
}

// apply must come before the connection is made. A socket that changes its congestion
// control later keeps the pacing of the machine's default, if that is BBR.
func (o TCPOptions) apply(fd int) error {
	err := errors.Join(
		unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, o.Congestion),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_MAXSEG, o.MSS),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, o.MaxUnsent),
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, int(o.TOS)),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}),
	)
	if err == nil && o.MaxRate != 0 {
		err = unix.SetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, uint64(math.Ceil(o.MaxRate)))
	}
	return err
}

// ListenTCP listens at a port of the node's first address.
func (n *Node) ListenTCP(port uint16, options TCPOptions) (listener net.Listener, err error) {
	config := net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, conn syscall.RawConn) (err error) {
		errControl := conn.Control(func(fd uintptr) { err = options.apply(int(fd)) })
		return errors.Join(errControl, err)
	}}
	config.SetMultipathTCP(false)
	err = n.Do(func() (err error) {
		listener, err = config.Listen(context.Background(), "tcp4", netip.AddrPortFrom(n.IPv4(), port).String())
		return err
	})
	return listener, err
}

// ConnectTCP begins a connection from a port of this node to one of another. Unlike Dial
// it holds no thread during the handshake: the first write waits for that, and fails if it does.
func (n *Node) ConnectTCP(port uint16, to *Node, toPort uint16, options TCPOptions) (io.WriteCloser, error) {
	fd, err := n.socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("open a socket in %s: %w", n.Name, err)
	}
	if err = errors.Join(options.apply(fd), unix.Bind(fd, &unix.SockaddrInet4{Port: int(port)})); err == nil {
		err = unix.Connect(fd, &unix.SockaddrInet4{Addr: to.IPv4().As4(), Port: int(toPort)})
	}
	if err == nil || errors.Is(err, unix.EINPROGRESS) {
		return os.NewFile(uintptr(fd), "tcp"), nil
	}

	_ = unix.Close(fd)
	if isUnreachable(err) {
		err = ErrNoPath
	}
	return nil, fmt.Errorf("connect from %s to %s: %w", n.Name, to.Name, err)
}

// TuneTCP lets the node's socket buffers grow to what a long and fast path needs, and
// keeps one connection from starting with what another has learnt. It fails where
// /proc/sys is read-only, as in some containers.
func (n *Node) TuneTCP() error {
	return errors.Join(
		n.Sysctl("net.ipv4.tcp_rmem", "4096 4194304 268435456"),
		n.Sysctl("net.ipv4.tcp_wmem", "4096 1048576 268435456"),
		n.Sysctl("net.ipv4.tcp_no_metrics_save", "1"),
	)
}

// HasCongestionControl reports whether the kernel has the named one, or can load it.
func HasCongestionControl(name string) bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return true // the lab will say why it has no sockets
	}
	defer unix.Close(fd)

	// One that this user may not choose here is allowed in a lab's namespaces.
	return !errors.Is(unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name), unix.ENOENT)
}

// CongestionControls returns those that the kernel has loaded, if it says.
func CongestionControls() []string {
	list, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control")
	return strings.Fields(string(list))
}

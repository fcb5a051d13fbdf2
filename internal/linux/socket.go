//go:build linux

package linux

import "golang.org/x/sys/unix"

// SetReceiveBuffer asks for a socket's receive buffer to have the given size. Only the
// machine's own root may exceed net.core.rmem_max, so others may get a smaller one.
func SetReceiveBuffer(fd, bytes int) { setBuffer(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, bytes) }

// SetSendBuffer is SetReceiveBuffer for the send buffer, whose limit is net.core.wmem_max.
func SetSendBuffer(fd, bytes int) { setBuffer(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, bytes) }

func setBuffer(fd, forced, limited, bytes int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, bytes) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, limited, bytes)
	}
}

//go:build linux

package intercept

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// Timeout is how long after the last Beat the kernel goes on queueing packets.
	Timeout = 2 * time.Second

	// BeatInterval lets a busy machine miss three beats.
	BeatInterval = Timeout / 4
)

// A heart tells the rules that the router is alive. A beat is a datagram to itself on the
// loopback interface, which the first rule that it meets notes and drops. Changing the set
// by netlink would do too, but every change to the ruleset makes whoever is listing it
// start again, and a long list would never end.
type heart struct {
	fd   int
	mark uint32 // random, so that a table from another run stays dead
}

func openHeart() (heart, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return heart{}, fmt.Errorf("open a socket for the heartbeat: %w", err)
	}
	h := heart{fd: fd, mark: 1<<30 | rand.Uint32N(1<<30)}
	err = cmp.Or(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, int(h.mark)), unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	if err == nil {
		var own unix.Sockaddr
		if own, err = unix.Getsockname(fd); err == nil {
			err = unix.Connect(fd, own)
		}
	}
	if err != nil {
		return heart{}, errors.Join(heartError(err), unix.Close(fd))
	}
	return h, nil
}

func (h heart) beat() error {
	if _, err := unix.Write(h.fd, nil); err != nil && !errors.Is(err, unix.EPERM) { // which says that a rule has dropped it
		return heartError(err)
	}
	return nil
}

func heartError(err error) error {
	return fmt.Errorf("send a heartbeat to 127.0.0.1: %w (the interface lo must be up, and have that address)", err)
}

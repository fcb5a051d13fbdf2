//go:build linux

package kernel

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// rawSockets send whole IP packets.
type rawSockets struct{ ipv4, ipv6 int }

// Prepare opens the raw sockets that Deliver needs, and brings the loopback interface up.
// It is the first call that needs privileges.
func (k *Kernel) Prepare() error {
	if err := k.openRawSockets(); err != nil {
		return err
	}
	if err := k.raiseLoopback(); errors.Is(err, unix.EPERM) {
		return fmt.Errorf(`bring the loopback interface up: %w (needs CAP_NET_ADMIN: run as root, or try "prorata demo")`, err)
	} else if err != nil {
		return fmt.Errorf("bring the loopback interface up: %w", err)
	}
	return nil
}

func (k *Kernel) openRawSockets() error {
	for family, fd := range map[int]*int{unix.AF_INET: &k.raw.ipv4, unix.AF_INET6: &k.raw.ipv6} {
		var err error
		*fd, err = unix.Socket(family, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
		switch {
		case err == nil:
			k.undo = append(k.undo, func() error { return unix.Close(*fd) })
		case errors.Is(err, unix.EPERM):
			return fmt.Errorf(`open raw socket: %w (needs CAP_NET_RAW and CAP_NET_ADMIN: run as root, or try "prorata demo")`, err)
		case !errors.Is(err, unix.EAFNOSUPPORT):
			return fmt.Errorf("open raw socket: %w", err)
		}
	}
	return nil
}

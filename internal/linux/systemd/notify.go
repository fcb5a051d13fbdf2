//go:build linux

// Package systemd tells the service manager how a daemon is doing. See
// sd_notify(3).
package systemd

import (
	"fmt"
	"net"
	"os"
	"strings"
	"time"
	"unicode"

	"golang.org/x/sys/unix"
)

// Ready says that starting or reloading is over. The status is for
// "systemctl status".
func Ready(status string) error {
	// The manager ignores a whole message of over 4096 bytes, or with a NUL, and
	// would go on waiting. A line break would start another assignment.
	const longest = 1000 // characters, of up to 4 bytes

	oneLine := strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, status)
	return notify(fmt.Sprintf("READY=1\nSTATUS=%.*s", longest, oneLine))
}

// Reloading says that a reload has begun. Ready must follow, even if it fails.
func Reloading() error {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return err
	}
	return notify(fmt.Sprint("RELOADING=1\nMONOTONIC_USEC=", time.Duration(now.Nano()).Microseconds()))
}

// Stopping says that the daemon has begun to shut down.
func Stopping() error { return notify("STOPPING=1") }

// notify does nothing unless a service manager has asked for it.
func notify(state string) error {
	address := os.Getenv("NOTIFY_SOCKET")
	if address == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", address)
	if err != nil {
		return err
	}
	defer conn.Close()

	// A manager that does not read must not hold the daemon up.
	if err := conn.SetWriteDeadline(time.Now().Add(time.Second)); err != nil {
		return err
	}
	_, err = conn.Write([]byte(state))
	return err
}

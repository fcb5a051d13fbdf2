//go:build linux

// Package daemon keeps a lab up between commands.
//
// The daemon is a process with network, mount and process namespaces of its own.
// It holds the lab's nodes, and starts commands in them for its clients. A lab's
// name is an abstract socket. So a lab has no file, and when its first process
// ends, however that happens, the kernel removes all the rest.
package daemon

import (
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// DefaultName is the lab that commands mean unless they name another.
const DefaultName = "lab"

// A Name identifies a lab. Each user has their own names, in each network namespace.
type Name string

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

// String implements a flag's value, with Set and Type.
func (n *Name) String() string { return string(*n) }

// Type implements a flag's value.
func (n *Name) Type() string { return "name" }

// Set refuses a name that would not be safe everywhere.
func (n *Name) Set(text string) error {
	if !validName.MatchString(text) {
		return errors.New(`use up to 64 letters, digits, ".", "_" and "-", and start with a letter or a digit`)
	}
	*n = Name(text)
	return nil
}

// flag returns the --name flag that selects this lab, with a leading space. The default needs none.
func (n Name) flag() string {
	if n == DefaultName {
		return ""
	}
	return " --name " + string(n)
}

func (n Name) address() *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("@prorata/lab/%d/%s", os.Geteuid(), n)}
}

// claim takes the name, for as long as the socket is open.
func (n Name) claim() (*net.UnixListener, error) {
	listener, err := net.ListenUnix("unix", n.address())
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf(`a lab named %s is already up; remove it with "prorata lab down%s", or give this one another --name`, n, n.flag())
	}
	return listener, err
}

// Names returns the names of the user's labs that are up.
func Names() (names []string) {
	sockets, _ := os.ReadFile("/proc/self/net/unix") // the names are only hints
	for line := range strings.Lines(string(sockets)) {
		if _, name, ok := strings.Cut(strings.TrimSpace(line), " "+Name("").address().Name); ok && validName.MatchString(name) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

//go:build linux

package doctor

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

func readMachine() machine {
	users := words("/proc/self/uid_map")
	m := machine{
		inUserNamespace: users != nil && !slices.Equal(users, []string{"0", "0", "4294967295"}),
		foreignNetwork:  isForeignNetwork(),
		tun:             probeTUN(),
	}
	m.namespacesRemedy, m.namespaces = probeNamespaces()

	var names unix.Utsname
	if unix.Uname(&names) == nil {
		m.release = unix.ByteSliceToString(names.Release[:])
	}
	var sets [2]unix.CapUserData
	if unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) == nil {
		m.capabilities = uint64(sets[1].Effective)<<32 | uint64(sets[0].Effective)
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil {
		m.memlockLimit = limit.Cur
	}
	m.packetSockets, m.xdpSockets = m.probeSocket("PACKET", unix.AF_PACKET), m.probeSocket("XDP", unix.AF_XDP)
	return m
}

// isForeignNetwork reports whether the network namespace belongs to a user namespace in
// which this process has no capabilities. Linux then refuses to name the owner; see
// ioctl_nsfs(2).
func isForeignNetwork() bool {
	network, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return false
	}
	defer network.Close()

	owner, err := unix.IoctlRetInt(int(network.Fd()), unix.NS_GET_USERNS)
	if err == nil {
		_ = unix.Close(owner)
	}
	return errors.Is(err, unix.EPERM)
}

// words returns the words in a file, or nil if it cannot be read.
func words(path string) []string {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil
	}
	return strings.Fields(string(text))
}

func sysctl(path string) string { return strings.Join(words("/proc/sys/"+path), " ") }

// probeSocket tries to open an unbound socket. It first checks that the protocol is loaded,
// because opening the socket would load its module.
func (m machine) probeSocket(protocol string, family int) error {
	if loaded := words("/proc/thread-self/net/protocols"); loaded != nil && !slices.Contains(loaded, protocol) {
		return errNotLoaded
	}
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	switch {
	case errors.Is(err, unix.EPERM) && (m.foreignNetwork || !m.has(unix.CAP_NET_RAW)):
		return nil // it is there, and CAP_NET_RAW has a finding of its own
	case err != nil:
		return fmt.Errorf("cannot open a socket: %w", err)
	}
	return unix.Close(fd)
}

func probeTUN() error {
	const path = "/dev/net/tun"
	if _, err := os.Stat(path); err != nil {
		return errors.New("there is no " + path)
	}
	if loaded := words("/proc/misc"); loaded != nil && !slices.Contains(loaded, "tun") {
		return errNotLoaded
	}
	// Opening it makes no device.
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	return file.Close()
}

// probeNamespaces tries to make a user and a network namespace, because no file shows
// whether a container's seccomp filter forbids them.
func probeNamespaces() (remedy string, err error) {
	const appArmor = "kernel/apparmor_restrict_unprivileged_userns"
	if sysctl(appArmor) == "1" {
		return "sysctl " + strings.Replace(appArmor, "/", ".", 1) + "=0", errors.New("AppArmor gives no rights in them")
	}

	// With no program to run, the child goes as soon as it has its namespaces.
	_, err = syscall.ForkExec("", nil, &syscall.ProcAttr{Sys: &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWUSER | unix.CLONE_NEWNET}})
	switch {
	case sysctl("kernel/unprivileged_userns_clone") == "0":
		return "sysctl kernel.unprivileged_userns_clone=1", errors.New("switched off")
	case errors.Is(err, unix.ENOENT):
		return "", nil
	case errors.Is(err, unix.ENOSPC):
		return "sysctl user.max_user_namespaces=10000 user.max_net_namespaces=10000", errors.New("no more are allowed")
	}
	return "run a container with --privileged; a chroot allows none", fmt.Errorf("refused (%w)", err)
}

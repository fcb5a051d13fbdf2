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
		nested:   users != nil && !slices.Equal(users, []string{"0", "0", "4294967295"}),
		outsider: isOutsider(),
		tun:      probeTUN(),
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
		m.lockable = limit.Cur
	}
	m.packetSockets, m.xdpSockets = m.probeSocket("PACKET", unix.AF_PACKET), m.probeSocket("XDP", unix.AF_XDP)
	return m
}

// isOutsider asks for the user namespace that owns the network. Linux refuses to
// name one that the caller's capabilities do not reach; see ioctl_nsfs(2).
func isOutsider() bool {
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

// words returns those of a file, or nil if it cannot be read.
func words(path string) []string {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil
	}
	return strings.Fields(string(text))
}

func sysctl(path string) string { return strings.Join(words("/proc/sys/"+path), " ") }

// probeSocket opens one that is bound to nothing, but only of a protocol that
// is loaded, since the kernel would load it.
func (m machine) probeSocket(protocol string, family int) error {
	if loaded := words("/proc/thread-self/net/protocols"); loaded != nil && !slices.Contains(loaded, protocol) {
		return errNotLoaded
	}
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	switch {
	case errors.Is(err, unix.EPERM) && (m.outsider || !m.has(unix.CAP_NET_RAW)):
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

// probeNamespaces tries, since no file tells of a container's filter.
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

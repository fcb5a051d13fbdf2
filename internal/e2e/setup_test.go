//go:build linux

package e2e

import (
	"encoding/json"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/doctor"
)

func TestDoctorSeesTheRealMachine(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	path := configFile(t, config.Off, "eth0", "eth1")

	// expect runs the doctor, which must have these findings.
	expect := func(wrapper string, want map[string]string) {
		t.Helper()
		output, err := spawn(t, l.node, "%s %s doctor --json -c %s", wrapper, program, path)()
		var report doctor.Report
		check(t, json.Unmarshal([]byte(output), &report))
		if exit, failed := errors.AsType[*exec.ExitError](err); failed == report.OK || failed && exit.ExitCode() != 1 {
			t.Errorf("%v, though ok is %v", err, report.OK)
		}
		got := map[string]string{}
		for _, f := range report.Findings {
			got[strings.TrimSpace(f.Port+" "+f.Check)] += string(f.Status) + ": " + f.Detail + "; " + f.Remedy
		}
		for subject, text := range want {
			contains(t, got[subject], text)
		}
	}

	setKernelForwarding(t, l.node, "1")
	sh(t, l.node, "ethtool -K eth0 gro on tso off")
	before := settings(t, l.node)
	expect("", map[string]string{
		"way of forwarding": "ok: prorata, because the configuration says so", "CAP_NET_RAW": "ok", "CAP_NET_ADMIN": "ok", "packet sockets": "ok", "routing rules": "ok",
		"forwarding": "on for IPv4 and on for IPv6", "eth0 interface": "ok", "eth0 MTU": "ok: 1500", "eth0 forwarding": "ok",
		"eth0 offloads": "ok: rx-checksum, rx-gro, tx-generic-segmentation;",
	})
	if diff := cmp.Diff(before, settings(t, l.node)); diff != "" {
		t.Errorf("settings changed:\n%s", diff)
	}

	router := l.start(t, 0)
	expect("", map[string]string{"eth0 interface": "a router is forwarding", "eth0 forwarding": "ok", "routing rules": "ok"})
	check(t, router.Stop())

	sh(t, l.node, "ip rule add priority 5 iif eth0 blackhole protocol 209")
	sh(t, l.node, "ip rule add from 198.18.0.0/24 lookup 7")
	sh(t, l.node, "ip link set eth1 down")
	check(t, l.node.Sysctl("net.ipv4.conf.eth1.proxy_arp", "1"))
	expect("setpriv --bounding-set -net_raw", map[string]string{
		"CAP_NET_RAW": "problem", "CAP_NET_ADMIN": "ok", "forwarding": "there are policy rules",
		"eth0 forwarding": "has left its rule", "eth1 forwarding": "proxy ARP", "eth1 interface": "ip link set eth1 up",
	})

	sh(t, l.node, "ip link delete eth1")
	expect("", map[string]string{"eth1 interface": "problem: there is none of this name; make it, or use one of lo, eth0"})
}

func TestServiceManagerIsToldOfEachStep(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	path := configFile(t, config.Off, "eth0", "eth1")
	address := filepath.Join(t.TempDir(), "notify")
	manager, err := net.ListenPacket("unixgram", address)
	check(t, err)
	defer manager.Close()

	hears := func(prefix string) {
		t.Helper()
		message := make([]byte, 4096)
		check(t, manager.SetReadDeadline(time.Now().Add(15*time.Second)))
		n, _, err := manager.ReadFrom(message)
		check(t, err)
		if !strings.HasPrefix(string(message[:n]), prefix) {
			t.Fatalf("got %q, want %q", message[:n], prefix)
		}
	}

	router := exec.CommandContext(t.Context(), program, "run", "-c", path)
	router.Env = append(os.Environ(), "NOTIFY_SOCKET="+address)
	check(t, l.node.Start(router))
	hears("READY=1\nSTATUS=forwarding")
	contains(t, sh(t, l.node, "ip rule"), "iif eth1 blackhole")

	check(t, os.WriteFile(path, []byte("ports: ["), 0o600))
	check(t, router.Process.Signal(syscall.SIGHUP))
	hears("RELOADING=1\nMONOTONIC_USEC=")
	hears("READY=1\nSTATUS=forwarding as before, since the reload failed: " + path + ":1:")

	check(t, router.Process.Signal(syscall.SIGTERM))
	hears("STOPPING=1")
	check(t, router.Wait())
}

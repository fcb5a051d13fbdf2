//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
)

// advice returns what a command such as check or doctor says of some ports under "forwarding: auto".
func (l *lone) advice(t *testing.T, command string, ports ...dataplane.Port) string {
	t.Helper()
	c := config.Config{Router: automatic, Listen: config.Off}
	c.Router.Ports = ports
	path := filepath.Join(t.TempDir(), "router.yaml")
	check(t, os.WriteFile(path, []byte(c.String()), 0o600))
	output, _ := spawn(t, l.node, "%s %s -c %s", program, command, path)()
	return output
}

func TestAutoSeesProgramsOnAPort(t *testing.T) {
	sideBySide(t)
	l := onAFXDP.newLone(t)
	expect := func(want string) {
		t.Helper()
		contains(t, l.advice(t, "check", dataplane.Port{Name: "eth0"}, dataplane.Port{Name: "eth1"}), "Forwarding on this machine: "+want)
	}
	l.start(t, 0)
	expect("prorata") // whose own XDP program is no policy
	check(t, l.Stop())

	const xdpPass = 2
	index := l.node.Interfaces[0].Attrs().Index
	for want, hook := range map[string]ebpf.AttachType{
		"an XDP program on": ebpf.AttachXDP, "a tcx program at the ingress of": ebpf.AttachTCXIngress, "a tcx program at the egress of": ebpf.AttachTCXEgress,
	} {
		spec := ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, xdpPass), asm.Return()}}
		if hook == ebpf.AttachXDP {
			spec.Type = ebpf.XDP
		}
		loaded, err := ebpf.NewProgram(&spec)
		check(t, err)
		var attached link.Link
		check(t, l.node.Do(func() (err error) {
			attached, err = link.AttachRawLink(link.RawLinkOptions{Target: index, Program: loaded, Attach: hook})
			return err
		}))
		expect("kernel, because there is " + want + " eth0")
		check(t, attached.Detach())
		check(t, attached.Close())
		check(t, loaded.Close())
	}

	sh(t, l.node, "tc qdisc add dev eth1 clsact")
	expect("prorata")
	for _, side := range []string{"egress", "ingress"} {
		sh(t, l.node, "tc filter add dev eth1 %s u32 match u32 0 0", side)
		expect("kernel, because tc has filters at the " + side + " of eth1")
	}
}

func TestWhatCannotBeShapedIsRefusedOrWarnedOf(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	for _, command := range []string{"add ifb up type ifb", "add name lan up type bridge", "set eth0 master lan", "set eth1 master lan"} {
		sh(t, l.node, "ip link %s", command)
	}
	const bridged = "between its members is not shaped"
	bridge := dataplane.Port{Name: "lan", Rate: aqm.Mbit}
	for _, command := range []string{"check", "doctor"} {
		contains(t, l.advice(t, command, dataplane.Port{Name: "ifb", Rate: aqm.Mbit}), `set "ingress_rate"`)
		contains(t, l.advice(t, command, bridge), bridged)
		if output := l.advice(t, command, dataplane.Port{Name: "lan"}); strings.Contains(output, bridged) {
			t.Errorf("a bridge with no rate is warned of:\n%s", output)
		}
	}
	warnsOf(t, l.run(t, dataplane.Config{Classes: olympic.Classes, Ports: []dataplane.Port{bridge}}), bridged)
}

func TestDoctorFindsAFrozenRouter(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, 0)
	contains(t, sh(t, l.node, "%s doctor", program), "it answers")

	check(t, syscall.Kill(l.PID(), syscall.SIGSTOP))
	output, err := spawn(t, l.node, "%s doctor", program)()
	check(t, syscall.Kill(l.PID(), syscall.SIGCONT))
	if contains(t, output, fmt.Sprint("kill -CONT ", l.PID())); err == nil {
		t.Error("the doctor's exit status is 0")
	}
}

// A rule at ingress that forwards frames takes them past the queues, as a flowtable does.
func TestTrafficThatPassesTheQueueByIsWarnedOf(t *testing.T) {
	sideBySide(t)
	l := behindKernel.newLone(t)
	sink(t, l.b)
	addFirewall(t, l.node, `table netdev shortcut {
		chain arriving { type filter hook ingress device eth0 priority 0; udp dport 9 fwd to eth1; }
	}`)
	l.run(t, dataplane.Config{Classes: olympic.Classes, Ports: []dataplane.Port{
		{Name: "eth0", Rate: aqm.Mbit, IngressRate: aqm.Mbit}, {Name: "eth1", Rate: aqm.Mbit, IngressRate: aqm.Mbit},
	}})

	// The other way, four times the rate meets the queues.
	sink(t, l.a)
	up, down := openWire(t, l.a.Interfaces[0], 0), openWire(t, l.b.Interfaces[0], 0)
	eventually(t, "both ports warn", func() bool {
		up.flood(l.b, 1400, 4*aqm.Mbit, 100*time.Millisecond)
		down.flood(l.a, 1400, 4*aqm.Mbit, 100*time.Millisecond)
		return len(ofTheSetUp(statusOf(t, l.Router).Warnings)) >= 2
	})
	warnsOf(t, l, "sends much more than the queue releases")
	warnsOf(t, l, "receives much more than the queue sees")
	onlyUnshaped(t, l, map[string]bool{"eth0": false, "eth0:ingress": true, "eth1": true, "eth1:ingress": false})
}

func TestOwnForwardingExplainsTheMachinesOwnTraffic(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, aqm.Mbit)
	time.Sleep(1500 * time.Millisecond) // for the first reading
	for _, address := range []netip.Addr{l.b.IPv4(), l.b.IPv6()} {
		sh(t, l.node, "ping -q -f -c 200 -s 1400 %v", address)
	}
	time.Sleep(1500 * time.Millisecond)
	onlyUnshaped(t, l, map[string]bool{"eth1": false})

	w := openWire(t, l.node.Interfaces[1], 0)
	eventually(t, "a packet socket's frames are not explained", func() bool {
		w.flood(l.b, 1400, 10*aqm.Mbit, 100*time.Millisecond)
		return scrape(t, l.Router).sum("unshaped_bytes_total", "eth1") > 100_000
	})
}

// onlyUnshaped checks which ports have more unshaped bytes than neighbour discovery explains.
func onlyUnshaped(t *testing.T, l *lone, want map[string]bool) {
	t.Helper()
	m := scrape(t, l.Router)
	for port, bypassed := range want {
		if bytes := m.sum("unshaped_bytes_total", port); bytes > 100_000 != bypassed {
			t.Errorf("%s has %v unshaped bytes", port, bytes)
		}
	}
}

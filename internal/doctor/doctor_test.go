//go:build linux

package doctor

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane"
)

// A patient is a machine with nothing wrong, until a test changes it.
type patient struct {
	machine
	network
	forwardingChoice
	ports []dataplane.Port
}

func healthy() *patient {
	eth := func(name string, mtu int) link {
		return link{name: name, ethernet: true, up: true, running: true, addressed: true, mtu: mtu, offloads: []string{"rx-gro"}}
	}
	return &patient{
		machine{release: "6.1.0-13-amd64", capabilities: 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW | 1<<unix.CAP_BPF, memlockLimit: 8 << 20},
		network{links: []link{eth("eth0", 1500), eth("eth1", 1512)}},
		forwardingChoice{Choice: dataplane.Choice{Forwarding: dataplane.ForwardingProrata}},
		[]dataplane.Port{
			{Name: "eth0", IO: dataplane.IOAFPacket, Ring: 1024},
			{Name: "eth1", IO: dataplane.IOAFPacket, Ring: 1024, Carrier: dataplane.Carrier{Type: dataplane.CarrierShim}},
		},
	}
}

func (p *patient) xdp() *patient {
	p.ports[0].IO = dataplane.IOAFXDP
	return p
}

func (p *patient) behindKernel() *patient {
	p.Forwarding = dataplane.ForwardingKernel
	return p
}

func (p *patient) withTUN() *patient {
	p.ports = append(p.ports, dataplane.Port{Name: "tun0", IO: dataplane.IOTUN})
	return p
}

// withDevice adds a TUN port whose device exists, and returns that.
func (p *patient) withDevice() *link {
	p.withTUN()
	p.links = append(p.links, link{name: "tun0", tun: true, up: true, mtu: 1500, offloads: []string{}})
	return &p.links[len(p.links)-1]
}

func TestEachFaultHasOneFindingWithItsRemedy(t *testing.T) {
	denied := errors.New("denied")
	for _, test := range []struct {
		fault        func(*patient)
		want, remedy string
	}{
		{func(*patient) {}, "", ""},
		{func(p *patient) { p.xdp().withTUN() }, "", ""},
		{func(p *patient) { p.release = "4.19.0" }, "problem kernel; note AF_XDP", "4.20"},
		{func(p *patient) { p.release = "4.20" }, "note AF_XDP", "5.11"},
		{func(p *patient) { p.xdp().release = "5.10.0-28-amd64" }, "problem AF_XDP", "5.11"},
		{func(p *patient) { p.capabilities &^= 1 << unix.CAP_NET_RAW }, "problem CAP_NET_RAW", "root"},
		{func(p *patient) { p.ports = p.withTUN().ports[2:]; p.capabilities &^= 1 << unix.CAP_NET_RAW }, "problem CAP_NET_RAW", "root"},
		{func(p *patient) { p.capabilities &^= 1 << unix.CAP_NET_ADMIN }, "problem CAP_NET_ADMIN", "root"},
		{func(p *patient) { p.capabilities, p.ports = 0, nil }, "warning CAP_NET_ADMIN; warning CAP_NET_RAW; note AF_XDP", "root"},
		{func(p *patient) { p.foreignNetwork, p.inUserNamespace = true, true }, "problem CAP_NET_ADMIN; problem CAP_NET_RAW; note AF_XDP", "unshare -Urn"},
		{func(p *patient) { p.namespaces, p.namespacesRemedy = denied, "sysctl" }, "note user namespaces", "sysctl"},
		{func(p *patient) { p.packetSockets = denied }, "problem packet sockets", "AF_PACKET"},
		{func(p *patient) { p.packetSockets = errNotLoaded }, "warning packet sockets", "modprobe"},
		{func(p *patient) { p.tun = denied }, "note TUN", "--device"},
		{func(p *patient) { p.withTUN().tun = denied }, "problem TUN", "--device"},
		{func(p *patient) { p.xdp().xdpSockets = errNotLoaded }, "problem AF_XDP", "CONFIG_XDP_SOCKETS"},
		{func(p *patient) { p.xdp().inUserNamespace = true }, "problem AF_XDP", "own root"},
		{func(p *patient) { p.xdp().capabilities &^= 1 << unix.CAP_BPF }, "problem AF_XDP", "root"},
		{func(p *patient) { p.xdp().memlockLimit = 3<<20 - 1 }, "problem AF_XDP", "CAP_IPC_LOCK"},
		{func(p *patient) { p.xdp().memlockLimit = 3 << 20 }, "", ""},
		{func(p *patient) { p.xdp().memlockLimit, p.capabilities = 0, p.capabilities|1<<unix.CAP_IPC_LOCK }, "", ""},
		{func(p *patient) { p.behindKernel().release = "5.18.0" }, "problem kernel", "5.19"},
		{func(p *patient) { p.behindKernel().tun = denied }, "note TUN", "--device"},
		{func(p *patient) { p.behindKernel().noRules = true }, "", ""},
		{func(p *patient) { p.xdp().behindKernel().inUserNamespace = true }, "note AF_XDP", "own root"},
		{func(p *patient) { p.behindKernel().links[0].ethernet, p.links[0].bareIP = false, true }, "", ""},
		{func(p *patient) { p.links[0].ethernet, p.links[0].bareIP = false, true }, "problem eth0 interface", "forwarding: kernel"},
		{func(p *patient) { p.links[0].memberOf, p.refusal = "br0", denied }, "problem eth0 interface", "make br0 the port"},
		{func(p *patient) { p.xdp().links[0].bond = true }, "problem eth0 interface", "io: afpacket"},
		{func(p *patient) { p.ports[0].Name, p.ports[0].Optional = "ppp0", true }, "note ppp0 interface", "when it appears"},
		{func(p *patient) { p.refusal = errors.New("a shim meets NAT (use dscp)") }, "problem way of forwarding", "remedy: use dscp\n"},
		{func(p *patient) { p.refusal = unix.EPERM }, "warning way of forwarding", "CAP_NET_ADMIN"},
		{func(p *patient) {
			p.Warnings = []dataplane.Warning{{Port: "eth1", Problem: "proxy ARP", Remedy: "stop"}}
		}, "warning eth1 forwarding", "stop"},
		{func(p *patient) { p.noRules = true }, "problem routing rules", "CONFIG_IP_MULTIPLE_TABLES"},
		{func(p *patient) { p.links[0].name = "enp1s0" }, "problem eth0 interface", "one of enp1s0, eth1"},
		{func(p *patient) { p.links[0].ethernet = false }, "problem eth0 interface", "io: tun"},
		{func(p *patient) { p.ports[0].IO = dataplane.IOTUN }, "problem eth0 interface", "another name"},
		{func(p *patient) { p.xdp().links[0].xdp = "xdpgeneric" }, "problem eth0 interface", "eth0 xdpgeneric off"},
		{func(p *patient) { p.links[0].running = false }, "warning eth0 interface", "cable"},
		{func(p *patient) { p.links[0].addressed = false }, "warning eth0 interface", "ip address add"},
		{func(p *patient) { p.links[0].up, p.links[0].name, p.ports[0].Name = false, "a;'b", "a;'b" }, "warning a;'b interface", `set 'a;'\''b' up`},
		{func(p *patient) { p.links[1].mtu = 1511 }, "warning eth1 MTU", "eth1 mtu 1512"},
		{func(p *patient) { p.ports[1].Carrier.Type = dataplane.CarrierOption }, "warning eth1 MTU", "eth1 mtu 1516"},
		{func(p *patient) { p.links[0].mtu = 1279 }, "warning eth0 MTU", "eth0 mtu 1280"},
		{func(p *patient) { p.ports[1].IO, p.links[1].mtu = dataplane.IOAFXDP, 9000 }, "problem eth1 MTU", "mtu 1778"},
		{func(p *patient) { p.links[0].offloads = []string{"rx-lro"} }, "warning eth0 offloads", "ethtool -K eth0 lro off"},
		{func(p *patient) { p.links[0].groMaxSize = 185000 }, "warning eth0 offloads", "gro_max_size 65536"},
		{func(p *patient) { p.links[0].offloads = nil }, "note eth0 offloads", "ethtool -k"},
		{func(p *patient) { p.links[0].strictRPFilter = true }, "", ""},
		{func(p *patient) { p.withTUN().links[0].strictRPFilter = true }, "warning eth0 forwarding", "eth0/rp_filter=2"},
		{func(p *patient) { p.withDevice().strictRPFilter = true }, "", ""},
		{func(p *patient) { p.withDevice().multiQueue = true }, "problem tun0 interface", "multi_queue"},
		{func(p *patient) { p.withDevice().running = true }, "note tun0 interface", "stop it"},
		{func(p *patient) { p.ports, p.links[1].mtu = p.withTUN().ports[1:], 1500 }, "warning eth1 MTU", "eth1 mtu 1512"},
	} {
		p := healthy()
		test.fault(p)
		report := examine(p.machine, p.network, p.forwardingChoice, p.ports)

		var got []string
		for _, f := range report.Findings {
			if f.Status != OK {
				got = append(got, strings.Join(strings.Fields(fmt.Sprint(f.Status, " ", f.Port, " ", f.Check)), " "))
			}
			if (f.Status == OK) != (f.Remedy == "") {
				t.Errorf("%+v: all but what is ok needs a remedy", f)
			}
		}
		if strings.Join(got, "; ") != test.want || !strings.Contains(report.String(), test.remedy) ||
			report.OK == strings.Contains(test.want, "problem") {
			t.Errorf("want %q with the remedy %q; got ok = %v and\n%v", test.want, test.remedy, report.OK, report)
		}
	}
}

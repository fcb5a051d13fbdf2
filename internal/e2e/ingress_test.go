//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"os/exec"
	"testing"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
)

func TestIngressRateShapesDownloadsAndCanBeSet(t *testing.T) {
	inModes(t, testIngressRateShapesDownloadsAndCanBeSet, onAFPacket, behindKernel)
}

func testIngressRateShapesDownloadsAndCanBeSet(t *testing.T, mode routerMode) {
	timed(t, 15)
	const payload = 1448.0 / 1514 // of a frame
	l := mode.newLone(t).startWith(t, olympic, dataplane.Port{IngressRate: 40 * aqm.Mbit, Queue: aqm.Config{Trigger: "pi2"}})
	sh(t, l.node, "%s set eth1 --ingress-rate 20Mbit", program)
	if in := statusOf(t, l.Router).Ports[1].Ingress; in == nil || in.Rate != 20*aqm.Mbit || in.FileRate != 40*aqm.Mbit {
		t.Fatalf("the status of the ingress is %+v", in)
	}

	tcpGets(t, l.a, l.b, l.b.IPv6(), "--reverse --time 3 --omit 1 --parallel 4 --congestion cubic", 20e6*payload, 0.08)
	m := scrape(t, l.Router)
	if m.balance(t); m.sum("dropped_packets_total", "eth1:ingress") == 0 || m.sum("dropped_packets_total", "eth0") > 0 {
		t.Errorf("the ingress dropped %v packets, and the LAN's port %v", m.sum("dropped_packets_total", "eth1:ingress"), m.sum("dropped_packets_total", "eth0"))
	}
	contains(t, sh(t, l.node, "%s status", program), "eth1:ingress: up, edge, 20Mbit (the file has 40Mbit)")

	// A change is made whole or not at all.
	output, err := spawn(t, l.node, "%s set eth0 --rate 1Mbit --ingress-rate 1Mbit", program)()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 2 || statusOf(t, l.Router).Ports[0].Rate != 0 {
		t.Errorf("a port without an ingress was set: %v", err)
	}
	contains(t, output, "port eth0 has no ingress_rate")
}

func TestRulesAtAGatewayMatchMarksAndMACAddresses(t *testing.T) {
	sideBySide(t)
	l := newGateway(t)
	addFirewall(t, l.node, `table inet marks {
	chain forward {
		type filter hook forward priority mangle
		meta length 200-300 meta mark set 0x1234
	}
}
`)
	addFirewall(t, l.b, "table inet seen {\nchain input {\ntype filter hook input priority 0\nip dscp != cs0 drop\nip6 dscp != cs0 drop\n}\n}\n")
	addFirewall(t, l.a, "table inet seen {\nchain input {\ntype filter hook input priority 0\nicmp type echo-reply ip dscp cs0 drop\nicmpv6 type echo-reply ip6 dscp cs0 drop\n}\n}\n")
	rules := []dataplane.Rule{
		{Match: dataplane.Match{FWMark: dataplane.FWMark{Value: 0x30, Mask: 0xF0}}, Class: "gold"},
		{Match: dataplane.Match{AnyOf: &dataplane.AnyOf{MAC: []hdr.MAC{hdr.MAC(l.a.Interfaces[0].Attrs().HardwareAddr)}}}, Class: "silver"},
	}
	for _, address := range bothAddresses(l.a) {
		sh(t, l.node, "ip neighbour replace %v lladdr %v dev eth0", address, l.a.Interfaces[0].Attrs().HardwareAddr)
	}
	c := automatic
	c.Ports = []dataplane.Port{{Name: "eth0", Rules: rules}, {Name: "eth1", IngressRate: aqm.Gbit, Wash: true, Rules: rules}}
	l.run(t, c)

	// The hosts take only requests that are washed, and replies that are not.
	answers(t, l.a, bothAddresses(l.b)...)
	for _, address := range bothAddresses(l.b) {
		contains(t, ping(t, l.a, "-c 2 -i 0.02 -s 200", address), "2 received")
	}
	m := scrape(t, l.Router)
	for _, port := range []string{"eth1", "eth1:ingress", "eth0"} {
		if gold, silver := m.sum("sent_packets_total", port, "gold"), m.sum("sent_packets_total", port, "silver"); gold != 4 || silver != 6 {
			t.Errorf("%s sent %v marked packets as gold, and %v others as silver; want 4 and 6", port, gold, silver)
		}
	}
	for i, want := range []float64{4, 6} {
		if got := m.sum("rule_matched_packets_total", "eth1", fmt.Sprint(i)); got != want {
			t.Errorf("rule %d of eth1 matched %v packets, want %v", i, got, want)
		}
	}
}

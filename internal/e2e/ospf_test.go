//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

const birdConfig = `
log "%s" all;
router id %v;
protocol device { scan time 1; }
protocol kernel { ipv4 { export all; }; }
protocol ospf v2 {
	debug { events };
	area 0 { interface "eth*" { type ptp; hello 1; dead 3; retransmit 2; }; };
}
`

// Hosts a and b are on r0 and r1 of a ring of four.
func TestOSPFOnARing(t *testing.T) {
	timed(t, 20)
	needs(t, "bird")
	network := new(namespaces.Network)
	t.Cleanup(network.Close)
	nodes := map[string]*namespaces.Node{}
	for _, name := range []string{"r0", "r1", "r2", "r3", "a", "b"} {
		var err error
		nodes[name], err = network.Add(name)
		check(t, err)
	}
	for _, ends := range [][2]string{{"r0", "r1"}, {"r1", "r2"}, {"r2", "r3"}, {"r3", "r0"}, {"a", "r0"}, {"b", "r1"}} {
		_, err := network.Link(nodes[ends[0]], nodes[ends[1]])
		check(t, err)
	}
	a, b := nodes["a"], nodes["b"]
	for _, host := range []*namespaces.Node{a, b} {
		sh(t, host, "ip route add default via %v", host.Interfaces[0].Peer.IPv4)
	}

	const rate = 10 * aqm.Mbit
	dir := t.TempDir()
	var routers []*namespaces.Router
	for i := range 4 {
		node, config := nodes[fmt.Sprint("r", i)], olympic
		for j, end := range node.Interfaces {
			if config.Ports = append(config.Ports, dataplane.Port{Name: end.Name()}); j < 2 {
				config.Ports[j].Rate, config.Ports[j].Carrier = rate, shim
			}
		}
		router, err := namespaces.StartRouter(t.Context(), node, program, config)
		check(t, err)
		t.Cleanup(func() { check(t, router.Stop()) })
		routers = append(routers, router)

		base := filepath.Join(dir, node.Name)
		check(t, os.WriteFile(base+".conf", fmt.Appendf(nil, birdConfig, base+".log", node.IPv4()), 0o600))
		spawn(t, node, "bird -f -c %s.conf -s %s.socket", base, base)
	}
	logged := func(event string) (n int) {
		for _, router := range routers {
			text, _ := os.ReadFile(filepath.Join(dir, router.Node.Name+".log"))
			n += strings.Count(string(text), event)
		}
		return n
	}
	eventually(t, "the ring's eight adjacencies are up", func() bool { return logged("to Full") == 8 })
	eventually(t, "OSPF has joined the hosts", func() bool { return strings.Contains(ping(t, a, "-W 0.3", b.IPv4()), "ttl=62") })

	// Twice the link's rate, both ways, for two dead intervals.
	sink(t, a)
	sink(t, b)
	back, done := openWire(t, b.Interfaces[0], 0), make(chan int)
	go func() { done <- back.flood(a, 500, 2*rate, 6*time.Second) }()
	openWire(t, a.Interfaces[0], 0).flood(b, 500, 2*rate, 6*time.Second)
	<-done
	if m := scrape(t, routers[0]); m.sum("dropped_packets_total") < m.sum("queue_arrivals_total", "eth0")/3 {
		t.Error("the link was not overloaded")
	}
	if n := logged("from Full"); n > 0 {
		t.Errorf("%d adjacencies fell under overload", n)
	}

	sh(t, nodes["r0"], "ip link set eth0 down")
	eventually(t, "traffic goes the long way round", func() bool { return strings.Contains(ping(t, a, "-W 0.3", b.IPv4()), "ttl=60") })
}

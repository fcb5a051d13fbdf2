//go:build linux

package e2e

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// reload gives a router a file, and waits until it has counted the result.
func reload(t *testing.T, router *namespaces.Router, text, result string) {
	t.Helper()
	before := scrape(t, router).sum("reloads_total", result)
	check(t, router.Reload(text))
	eventually(t, "the reload counts as a "+result, func() bool { return scrape(t, router).sum("reloads_total", result) > before })
}

// underLoad sends from a to b while f runs, and checks that all of it arrives.
func underLoad(t *testing.T, l *lone, rate aqm.Rate, f func()) {
	t.Helper()
	sink(t, l.b)
	sh(t, l.a, "ping -c 1 %v", l.b.IPv4())
	before := kernelCount(t, l.b, "IpInReceives")
	w, stop, total := openWire(t, l.a.Interfaces[0], 0), make(chan struct{}), make(chan int, 1)
	go func() {
		sent := 0
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline) && !closed(stop); {
			sent += w.flood(l.b, 500, rate, 50*time.Millisecond)
		}
		total <- sent
	}()
	func() {
		defer close(stop)
		f()
	}()

	sent := <-total
	var m metrics
	eventually(t, "the router has dealt with every packet", func() bool {
		m = scrape(t, l.Router)
		return int(m.sum("sent_packets_total", "eth1")+m.sum("dropped_packets_total")) > sent
	})
	m.balance(t)
	got := kernelCount(t, l.b, "IpInReceives") - before
	t.Logf("%d packets sent, %d received", sent, got)
	if got != sent || m.sum("dropped_packets_total") != 0 {
		t.Errorf("%d packets were sent, %d received and %v dropped", sent, got, m.sum("dropped_packets_total"))
	}
}

func closed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestHundredReloadsLoseNoPacket(t *testing.T) {
	alone(t)
	l := newLone(t)
	sh(t, l.node, "ip link add spare type veth peer name spare-peer")
	l.startWith(t, olympic, dataplane.Port{Rate: 100 * aqm.Mbit, Queue: aqm.Config{Limit: 100_000, Trigger: "tail"}})

	queued := 0.0
	underLoad(t, l, 20*aqm.Mbit, func() {
		for i := range 100 {
			c := dataplane.Config{Classes: slices.Clone(olympic.Classes[:2+i%2]), Layout: []dataplane.Layout{"fused", "pipeline"}[i/3%2]}
			c.Classes[1].Loss = float64(2 + i)
			c.Ports = []dataplane.Port{{Name: "eth0"}, {
				Name:  "eth1",
				Rate:  []aqm.Rate{2, 10, 60}[i%3] * aqm.Mbit, // so a queue builds and drains
				Delay: time.Duration(i%4) * time.Millisecond,
				Queue: aqm.Config{Discipline: []string{"fifo", "epld", "epld-path", "plr", "eds"}[i%5], Trigger: "tail", Limit: 20_000},
			}}
			if i%7 < 3 {
				c.Ports = append([]dataplane.Port{{Name: "spare"}}, c.Ports...)
			}
			reload(t, l.Router, config.Config{Router: c}.String(), "success")
			queued += scrape(t, l.Router).sum("queue_length_packets")
		}
	})
	if queued < 100 {
		t.Errorf("only %v packets were seen queued across the reloads", queued)
	}
	if rules := sh(t, l.node, "ip rule"); strings.Contains(rules, "spare") != (99%7 < 3) || !strings.Contains(rules, "eth0") {
		t.Errorf("the rules are\n%s", rules)
	}
}

// The router is in this process, so that the race detector sees it.
func TestStatsAndCaptureDuringReloads(t *testing.T) {
	alone(t) // A process that another test is starting would hold a closed port's lock until its exec.
	l := newLone(t)
	c, ports := olympic, []dataplane.Port{{Name: "eth0"}, {Name: "eth1"}}
	c.Ports = ports
	var router *dataplane.Router
	check(t, l.node.Do(func() (err error) {
		router, err = dataplane.Start(c)
		return err
	}))
	defer func() { check(t, router.Stop()) }()

	reloads, done := context.WithCancel(t.Context())
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer done()
	watcher.Go(func() {
		over, cancel := context.WithCancel(reloads)
		cancel()
		for ; reloads.Err() == nil; time.Sleep(time.Millisecond) {
			_, err := router.Capture(over, dataplane.CaptureFilter{Port: "eth0"}, func([]dataplane.Captured) error { return nil })
			if first := router.Stats().Ports[0].Name; err != nil || first != "eth0" {
				t.Errorf("the first port is %s, and the capture gave %v", first, err)
			}
		}
	})
	for i := range 10 {
		c.Ports = ports[:1+i%2]
		check(t, l.node.Do(func() error { return router.Reload(c) }))
	}
}

func TestFailedReloadChangesNothing(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	sh(t, l.node, "ip link add spare type veth peer name spare-peer")
	l.start(t, 0)
	before := settings(t, l.node)
	good := config.Config{Router: olympic}
	good.Router.Ports = []dataplane.Port{{Name: "eth0"}, {Name: "eth1"}, {Name: "spare"}, {Name: "eth7"}}

	for text, want := range map[string]string{
		"classes: [":  "not valid YAML",
		good.String(): "port eth7: no such interface",
	} {
		reload(t, l.Router, text, "failure")
		contains(t, l.Log(), want)
		contains(t, ping(t, l.a, "", l.b.IPv4()), " 1 received")
	}
	if scrape(t, l.Router).sum("last_reload_successful") != 0 || settings(t, l.node) != before {
		t.Error("the metric does not say so, or settings changed")
	}
}

func TestForwardingGoesOnThroughABurstOfRouteChanges(t *testing.T) {
	alone(t)
	const changes = 100_000
	l := newLone(t).start(t, 0)
	inKernel := func() float64 {
		var lines []string
		for _, version := range []string{"-4", "-6"} {
			for line := range strings.Lines(sh(t, l.node, "ip %s route show table all", version)) {
				words := strings.Fields(line)
				if !strings.ContainsAny(words[0], ".:") {
					words = words[1:] // its type
				}
				if words[0] != "fe80::/64" && words[0] != "ff00::/8" { // nothing is forwarded by these
					lines = append(lines, words[0])
				}
			}
		}
		return float64(len(slices.Compact(slices.Sorted(slices.Values(lines)))))
	}

	underLoad(t, l, 10*aqm.Mbit, func() {
		for i := range changes {
			n := i % (changes * 3 / 4) // the last quarter deletes
			route := &netlink.Route{Dst: &net.IPNet{IP: net.IP{198, 19 - byte(n>>16), byte(n >> 8), byte(n)}, Mask: net.CIDRMask(32, 32)}, Gw: l.b.IPv4().AsSlice()}
			if n >= 1<<16 {
				route.Dst.IP[2] += 100 // clear of the links' own subnets
			}
			if i == n {
				check(t, l.node.Netlink.RouteAdd(route))
			} else {
				check(t, l.node.Netlink.RouteDel(route))
			}
		}
	})
	var got, want float64
	defer func() { t.Logf("the mirror has %v routes, and the kernel %v", got, want) }()
	eventually(t, "the mirror has the kernel's routes", func() bool {
		got, want = scrape(t, l.Router).sum("routes"), inKernel()
		return got == want
	})
	if want < changes/2 || scrape(t, l.Router).sum("resyncs_total") == 0 {
		t.Errorf("%v routes, and the socket never overran", want)
	}
}

//go:build linux

package bench

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os/exec"
	"runtime"
	"slices"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

var withoutKernel = []measure{
	{"rate", func(_ context.Context, t *trial) error { return t.replayOneWay(rateSmall, 1, t.cores.router) }},
	{"routes", func(_ context.Context, t *trial) error {
		return t.replayOneWay(rateManyRoutes, 1_000_000, t.cores.router)
	}},
	{"cores", func(_ context.Context, t *trial) error {
		one, two := []int{t.cores.router}, []int{t.cores.generator, t.cores.router}
		inPairs := func(from, to int) bool { return to == from^1 }
		toAll := func(from, to int) bool { return to != from }
		return errors.Join(
			t.replayOneWay(rateTwoCores, 1, two...),
			t.replayFourPorts(pairsOneWorker, inPairs, one), t.replayFourPorts(pairsTwoWorkers, inPairs, two),
			t.replayFourPorts(meshOneWorker, toAll, one), t.replayFourPorts(meshTwoWorkers, toAll, two))
	}},
}

// replayOneWay sends from one port to another. On two cores, the receive stage has
// one to itself.
func (t *trial) replayOneWay(q quantity, routes int, cpus ...int) error {
	config := dataplane.Config{
		Classes: classes, Layout: dataplane.LayoutFused, Receivers: len(cpus), CPUs: cpus,
		Ports: []dataplane.Port{{Name: "in"}, t.shaped(dataplane.Port{Name: "out"}, nonLimitingRate)},
	}
	random := rand.New(rand.NewPCG(1, 2))
	config.Routes = randomRoutes(routes, "out", random)
	return t.replay(q, config, randomFrames(max(routes, flows), config.Routes, random))
}

// replayFourPorts has each of four ports send to those that sends names, with a
// worker on each core.
func (t *trial) replayFourPorts(q quantity, sends func(from, to int) bool, cpus []int) error {
	const ports = 4

	config := dataplane.Config{Classes: classes, Layout: dataplane.LayoutFused, Workers: len(cpus), CPUs: cpus}
	for i := range byte(ports) {
		name := fmt.Sprint("port", i)
		config.Ports = append(config.Ports, t.shaped(dataplane.Port{Name: name}, nonLimitingRate))
		config.Routes = append(config.Routes, dataplane.Route{
			To: netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 19, i}), 24), Port: name, Via: netip.AddrFrom4([4]byte{198, 18, i, 2}),
		})
	}
	random, frames := rand.New(rand.NewPCG(1, 2)), make([][][]byte, ports)
	for from := range frames {
		var routes []dataplane.Route
		for to, route := range config.Routes {
			if sends(from, to) {
				routes = append(routes, route)
			}
		}
		frames[from] = randomFrames(10*flows, routes, random)
	}
	return t.replay(q, config, frames...)
}

// replay runs the stages between ports in memory, with the given frames for each port.
func (t *trial) replay(q quantity, config dataplane.Config, frames ...[][]byte) error {
	runtime.GC() // now, and not while the router runs

	counters, elapsed, err := dataplane.ReplayPorts(config, frames, t.Duration)
	if err != nil {
		return err
	}
	var sent, received uint64
	for _, port := range counters.Ports {
		received += port.Received
		for _, class := range port.Classes {
			sent += class.SentPackets
		}
	}
	if sent+counters.InFlight != received {
		return fmt.Errorf("only %d of %d packets were forwarded", sent, received)
	}
	t.record(q, float64(sent)/elapsed.Seconds()/kilo)
	return nil
}

// replayBaseline runs the baseline build's own in-memory benchmark, and records its rate.
func replayBaseline(ctx context.Context, t *trial) error {
	output, err := exec.CommandContext(ctx, t.Program, "bench", "--json", "--rounds", "1",
		"--duration", t.Duration.String(), "--only", inMemory, "--measure", "rate").Output()
	var theirs Results
	if err = cmp.Or(err, json.Unmarshal(output, &theirs)); err != nil || theirs.find(rateSmall, inMemory) == nil {
		return unavailable(fmt.Sprintf("%s has no such measure: %v", t.Program, err))
	}
	t.record(rateSmall, theirs.find(rateSmall, inMemory).Median)
	return nil
}

// randomRoutes returns prefixes of /21 to /24, as most of the Internet's are, by
// four next hops. Nothing is ever sent to them.
func randomRoutes(n int, port string, random *rand.Rand) (routes []dataplane.Route) {
	for taken := map[netip.Prefix]bool{}; len(routes) < n; {
		start := netip.AddrFrom4([4]byte{byte(1 + random.IntN(126)), byte(random.Uint32()), byte(random.Uint32())})
		if to := netip.PrefixFrom(start, 24-random.IntN(4)*random.IntN(2)).Masked(); !taken[to] {
			taken[to] = true
			routes = append(routes, dataplane.Route{To: to, Port: port, Via: netip.AddrFrom4([4]byte{198, 18, 1, byte(2 + len(routes)%4)})})
		}
	}
	return routes
}

// randomFrames returns small frames to addresses drawn from the routes. They lie
// end to end in memory, as in a card's ring.
func randomFrames(n int, routes []dataplane.Route, random *rand.Rand) [][]byte {
	const payload, destination = smallest - namespaces.UDPHeaders, 16

	header := make(hdr.Ethernet, hdr.EthernetLen)
	header.Set(hdr.MAC{}, hdr.MAC{}, hdr.EtherTypeIPv4)
	var templates [][]byte
	for _, class := range classes {
		from := netip.AddrFrom4([4]byte{198, 18, 0, 2})
		templates = append(templates, craft.Packet{From: from, To: from, TOS: uint8(class.DSCP[0]) << 2, Payload: make([]byte, payload)}.Bytes())
	}

	all := make([]byte, 0, n*smallest)
	for i := range n {
		all = append(append(all, header...), templates[i%len(templates)]...)
		to, ip := routes[random.IntN(len(routes))].To.Addr().As4(), all[i*smallest+hdr.EthernetLen:]
		to[3] = byte(random.Uint32())
		copy(ip[destination:], to[:])
		craft.Reseal(ip)
	}
	return slices.Collect(slices.Chunk(all, smallest))
}

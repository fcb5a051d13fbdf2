//go:build linux

package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/craft"
	"github.com/prorata-router/prorata/internal/lab"
)

var withoutKernel = []measure{
	{"rate", func(_ context.Context, t *turn) error { return t.replay(rateSmall, 1, t.cores.router) }},
	{"routes", func(_ context.Context, t *turn) error { return t.replay(rateManyRoutes, 1_000_000, t.cores.router) }},
	{"cores", func(_ context.Context, t *turn) error {
		return t.replay(rateTwoCores, 1, t.cores.generator, t.cores.router)
	}},
}

// replay runs the stages between ports in memory. On two cores, the receive stage
// has one to itself.
func (t *turn) replay(q quantity, routes int, cpus ...int) error {
	config := dataplane.Config{
		Classes: classes, Layout: dataplane.LayoutFused, Receivers: len(cpus), CPUs: cpus,
		Ports: []dataplane.Port{{Name: "in"}, {Name: "out", Rate: neverLimits}},
	}
	random := rand.New(rand.NewPCG(1, 2))
	config.Routes = randomRoutes(routes, "out", random)
	frames := randomFrames(max(routes, flows), config.Routes, random)
	runtime.GC() // now, and not while the router runs

	counters, elapsed, err := dataplane.Replay(config, frames, t.Duration)
	if err != nil {
		return err
	}
	var sent uint64
	for _, class := range counters.Ports[1].Classes {
		sent += class.SentPackets
	}
	if received := counters.Ports[0].Received; sent+counters.InFlight != received {
		return fmt.Errorf("only %d of %d packets were forwarded", sent, received)
	}
	t.record(q, float64(sent)/elapsed.Seconds()/kilo)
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
	const payload, destination = smallest - lab.UDPHeaders, 16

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

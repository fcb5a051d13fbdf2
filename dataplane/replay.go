//go:build linux

package dataplane

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"
	"golang.org/x/sys/cpu"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/forward"
	"github.com/prorata-router/prorata/dataplane/internal/pipeline"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/microengine"
	"github.com/prorata-router/prorata/stats"
)

// Replay measures the router without the kernel. For the given time, it feeds
// Ethernet frames to the first port over and over, as fast as the stages take
// them. It returns the counters, and the time that they cover.
//
// The ports are in memory, and discard what they send. The only routes are the
// configuration's, and the only neighbours their next hops. It needs no privilege.
func Replay(config Config, frames [][]byte, duration time.Duration) (stats.Snapshot, time.Duration, error) {
	return ReplayPorts(config, [][][]byte{frames}, duration)
}

// ReplayPorts is Replay with frames for several ports, in the order of the
// configuration. The ports that the list does not reach get none.
func ReplayPorts(config Config, byPort [][][]byte, duration time.Duration) (stats.Snapshot, time.Duration, error) {
	frames := slices.Concat(byPort...)
	if len(byPort) > len(config.Ports) && len(config.Ports) > 0 {
		return stats.Snapshot{}, 0, fmt.Errorf("replay has frames for %d ports, and the router has %d", len(byPort), len(config.Ports))
	}
	if err := config.Validate(); err != nil {
		return stats.Snapshot{}, 0, err
	}
	if len(frames) == 0 || slices.ContainsFunc(frames, func(frame []byte) bool { return len(frame) > port.MaxFrame }) {
		return stats.Snapshot{}, 0, fmt.Errorf("replay needs one frame or more, of at most %d bytes each", port.MaxFrame)
	}
	config = settings.ToRun(config)
	config.Forwarding = ForwardingProrata // there is no kernel to forward
	var ports []port.Port
	for i := range config.Ports {
		replay := new(replayPort)
		if i < len(byPort) {
			replay.frames = byPort[i]
		}
		ports = append(ports, replay)
	}
	p := pipeline.New(1)
	setup := pipeline.Setup{Config: config, Devices: ports, Forwarding: forward.NewRouting(1).For(config, newReplayControlPlane(config))}
	if err := p.Configure(setup, func() error { return nil }); err != nil {
		return stats.Snapshot{}, 0, errors.Join(err, p.Close())
	}

	start := time.Now()
	time.Sleep(duration)
	counters := p.Snapshot()
	return counters, time.Since(start), p.Close()
}

// A replayPort receives the same frames over and over, and discards what it sends.
type replayPort struct {
	_ cpu.CacheLinePad
	port.Absent
	frames [][]byte
	next   int
}

func (r *replayPort) RxQueue(receiver int) port.RxQueue {
	if receiver > 0 || len(r.frames) == 0 {
		return r.Absent
	}
	return r
}

func (r *replayPort) Receive(cache *port.Cache, batch []*port.Packet) int {
	arrival := microengine.Clock(time.Now())
	for n := range batch {
		p := cache.Get(len(r.frames[r.next]))
		if p == nil {
			return n
		}
		copy(p.Bytes(), r.frames[r.next])
		p.Meta.Arrival, batch[n] = arrival, p
		if r.next++; r.next == len(r.frames) {
			r.next = 0
		}
	}
	return len(batch)
}

func (r *replayPort) Send(batch []*port.Packet) (sent, failed int) { return len(batch), 0 }

// A replayControlPlane has a fixed table, made from the configuration's routes.
type replayControlPlane struct{ table fib.Table }

func newReplayControlPlane(config Config) *replayControlPlane {
	table := fib.Table{Routes: new(bart.Table[*fib.Route])}
	for i := range config.Ports {
		table.Links = append(table.Links, fib.Link{
			Index: 1 + i, Up: true, MTU: hdr.EthernetMTU, Neighbours: map[netip.Addr]*fib.Neighbour{},
		})
	}

	shared := map[fib.Path]*fib.Route{} // as the kernel's mirror shares them
	for _, static := range forward.Mirrored(config).Statics {
		if path := static.Path; shared[path] == nil {
			shared[path] = &fib.Route{Kind: fib.Forward, Paths: []fib.Path{path}}
			table.Links[path.Port].Neighbours[path.Gateway] = new(fib.Neighbour)
		}
		table.Routes.Insert(static.Prefix, shared[static.Path])
	}
	table.Index()
	return &replayControlPlane{table}
}

func (f *replayControlPlane) Table() *fib.Table   { return &f.table }
func (f *replayControlPlane) Resolve(fib.NextHop) {}
func (f *replayControlPlane) Deliver(hdr.IP) bool { return false }

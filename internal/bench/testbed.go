//go:build linux

package bench

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/bench/flood"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario/demo"
)

const (
	// The test traffic is this many UDP flows. Each has its own port, and they take the
	// classes in turn.
	flows     = 12
	firstPort = 9000
)

var classes = demo.Classes

// A testbed is a forwarder's node, with host a on eth0 and host b on eth1.
type testbed struct {
	a, node, b *namespaces.Node
	source     flood.Source
	sinks      []*sink // by flow

	pid    int                // of the forwarder, if it is a process
	router *namespaces.Router // if it is prorata
	config dataplane.Config

	undo []func() error // run backwards
}

func newTestbed() (*testbed, error) {
	t := new(testbed)
	err := t.build()
	if err == nil {
		err = t.openEndpoints()
	}
	if err != nil {
		return nil, errors.Join(err, t.close())
	}
	return t, nil
}

func (t *testbed) build() (err error) {
	network := new(namespaces.Network)
	t.undo = append(t.undo, func() error {
		network.Close()
		return nil
	})
	for name, node := range map[string]**namespaces.Node{"a": &t.a, "r": &t.node, "b": &t.b} {
		if *node, err = network.Add(name); err != nil {
			return err
		}
	}
	for _, host := range []*namespaces.Node{t.a, t.b} {
		link, err := network.Link(t.node, host)
		if err != nil {
			return err
		}
		// DPDK does not answer ARP.
		if err := errors.Join(link.AddNeighbour(), link.Peer.AddNeighbour()); err != nil {
			return err
		}
	}
	return errors.Join(network.Route(), t.node.Sysctl("net.ipv4.ip_forward", "0"))
}

func (t *testbed) openEndpoints() (err error) {
	if t.source, err = flood.Open(t.a.Interfaces[0]); err != nil {
		return err
	}
	t.undo = append(t.undo, t.source.Close)

	for flow := range flows {
		s, err := openSink(t.b, firstPort+flow)
		if err != nil {
			return err
		}
		t.sinks, t.undo = append(t.sinks, s), append(t.undo, s.close)
	}
	return nil
}

func (t *testbed) close() error {
	var errs []error
	for _, undo := range slices.Backward(t.undo) {
		errs = append(errs, undo())
	}
	return errors.Join(errs...)
}

func (t *testbed) awaitForwarding(ctx context.Context) error {
	pinger, err := openPinger(t.a, t.b.IPv4())
	if err != nil {
		return err
	}
	defer pinger.close()

	for deadline := time.Now().Add(15 * time.Second); time.Now().Before(deadline) && ctx.Err() == nil; {
		if _, ok := pinger.ping(); ok {
			return nil
		}
	}
	return unavailable("it does not forward")
}

// frames returns a frame for each flow. The flows take the sizes in turn.
func (t *testbed) frames(sizes ...int) (frames [][]byte) {
	for flow := range flows {
		p := craft.Packet{To: t.b.IPv4(), Port: uint16(firstPort + flow), TOS: uint8(classes[flow%len(classes)].DSCP[0]) << 2}
		frames = append(frames, flood.Frame(t.a.Interfaces[0], p, sizes[flow%len(sizes)]))
	}
	return frames
}

// delivered returns the packets that host b has had, by class and in all.
func (t *testbed) delivered() (byClass []int, total int) {
	byClass = make([]int, len(classes))
	for flow, s := range t.sinks {
		n := s.count()
		byClass[flow%len(classes)] += n
		total += n
	}
	return byClass, total
}

// drain waits until nothing more arrives, and returns the same counts as delivered.
func (t *testbed) drain() (byClass []int, total int) {
	for before := -1; before != total; byClass, total = t.delivered() {
		before = total
		time.Sleep(30 * time.Millisecond)
	}
	return byClass, total
}

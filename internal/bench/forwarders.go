//go:build linux

package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// nonLimitingRate sends packets through the queue and the shaper, but is too high to delay
// any.
const nonLimitingRate = 100 * aqm.Gbit

// The names of the forwarders.
const (
	kernel       = "kernel"
	kernelHTB    = "kernel+htb"
	afPacket     = "afpacket"
	afXDP        = "afxdp"
	twoReceivers = "afpacket-2rx"
	behindKernel = "behind-kernel"
	dpdkPacket   = "testpmd-packet"
	dpdkXDP      = "testpmd-xdp"
	inMemory     = "in-memory"

	// baseline comes before the name of a set-up that runs Options.Baseline.
	baseline = "baseline-"
)

// A forwarder is prorata in one of its set-ups, or a peer.
type forwarder struct {
	name     string
	start    func(context.Context, *trial) error // nil if it needs no testbed
	supports []measure
}

var forwarders = []forwarder{
	{kernel, startKernel, common},
	{kernelHTB, startHTB, slices.Concat(common, []measure{tcpThroughQueue, twoHTBs})},
	{afPacket, startProrata(dataplane.IOAFPacket, 1), slices.Concat(common, []measure{tcpThroughQueue, twoRouters, tcpLossRatio, lossRatio, shimTCP})},
	{baseline + afPacket, startProrata(dataplane.IOAFPacket, 1), []measure{smallFrames, plainTCP, tcpThroughQueue, twoRouters}},
	{afXDP, startProrata(dataplane.IOAFXDP, 1), slices.Concat(common, []measure{tcpThroughQueue, lossRatio})},
	{baseline + afXDP, startProrata(dataplane.IOAFXDP, 1), []measure{smallFrames}},
	{behindKernel, startBehindKernel, []measure{smallFrames, manyRules, tcpThroughQueue}},
	{baseline + behindKernel, startBehindKernel, []measure{smallFrames, tcpThroughQueue}},
	{twoReceivers, startProrata(dataplane.IOAFPacket, 2), []measure{smallFrames}},
	{dpdkPacket, startTestpmd("af_packet"), common},
	{dpdkXDP, startTestpmd("af_xdp"), common},
	{baseline + inMemory, nil, []measure{{"rate", replayBaseline}}},
	{inMemory, nil, withoutKernel},
}

// IsBaseline reports whether a forwarder needs Options.Baseline.
func IsBaseline(forwarder string) bool { return strings.HasPrefix(forwarder, baseline) }

// ForwarderNames returns the values that Options.Forwarders can have.
func ForwarderNames() (names []string) {
	for _, f := range forwarders {
		names = append(names, f.name)
	}
	return names
}

// MeasureNames returns the values that Options.Measures can have.
func MeasureNames() (names []string) {
	for _, f := range forwarders {
		for _, m := range f.supports {
			if !slices.Contains(names, m.name) {
				names = append(names, m.name)
			}
		}
	}
	return names
}

func (f forwarder) measures(options Options) []measure {
	return slices.DeleteFunc(slices.Clone(f.supports), func(m measure) bool { return !chosen(options.Measures, m.name) })
}

func startKernel(_ context.Context, t *trial) error { return t.node.Sysctl("net.ipv4.ip_forward", "1") }

func startHTB(ctx context.Context, t *trial) error {
	if err := addHTB(t.node.Interfaces[1]); err != nil {
		return err
	}
	return startKernel(ctx, t)
}

// addHTB gives an interface one class, which never limits.
func addHTB(to *namespaces.Interface) error {
	out, root := to.Attrs().Index, netlink.MakeHandle(1, 0)
	qdisc := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: out, Handle: root, Parent: netlink.HANDLE_ROOT})
	qdisc.Defcls = 1
	class := netlink.NewHtbClass(
		netlink.ClassAttrs{LinkIndex: out, Parent: root, Handle: netlink.MakeHandle(1, 1)},
		netlink.HtbClassAttrs{Rate: uint64(nonLimitingRate), Buffer: 1 << 20, Cbuffer: 1 << 20, Quantum: 60000})

	if err := errors.Join(to.Node.Netlink.QdiscAdd(qdisc), to.Node.Netlink.ClassAdd(class)); err != nil {
		return unavailable("the kernel has no HTB (modprobe sch_htb)")
	}
	return nil
}

func startProrata(io dataplane.IO, receivers int) func(context.Context, *trial) error {
	return func(ctx context.Context, t *trial) error {
		t.undo = append(t.undo, func() error { return t.stopRouter() })
		t.config = dataplane.Config{
			Forwarding: t.forwarding(), Classes: classes, Layout: dataplane.LayoutFused, Receivers: receivers,
			Ports: []dataplane.Port{{Name: "eth0", IO: io}, {Name: "eth1", IO: io}},
		}
		err := t.restartRouter(ctx, nonLimitingRate)
		if _, refusal, ok := strings.Cut(fmt.Sprint(err), "\nprorata: port eth0: "); ok && io == dataplane.IOAFXDP {
			return unavailable(refusal)
		}
		return err
	}
}

func startBehindKernel(ctx context.Context, t *trial) error {
	if err := startKernel(ctx, t); err != nil {
		return err
	}
	err := startProrata(dataplane.IOAFPacket, 1)(ctx, t)
	if _, refusal, ok := strings.Cut(fmt.Sprint(err), "\nprorata: "); ok {
		return unavailable(refusal)
	}
	return err
}

func (t *trial) forwarding() dataplane.Forwarding {
	switch {
	case strings.HasSuffix(t.forwarder.name, behindKernel):
		return dataplane.ForwardingKernel
	case IsBaseline(t.forwarder.name):
		return dataplane.ForwardingAuto // which the file leaves out, for a build that knows no such setting
	default:
		return dataplane.ForwardingProrata
	}
}

func (t *testbed) stopRouter() error {
	router := t.router
	if t.router = nil; router == nil {
		return nil
	}
	return router.Stop()
}

// shaped returns the port as a file gives it that states only a rate. A baseline may
// be too old to know today's default trigger, so it gets the discipline's own.
func (t *trial) shaped(p dataplane.Port, rate aqm.Rate) dataplane.Port {
	if p.Rate, p.Queue = rate, (aqm.Config{}); IsBaseline(t.forwarder.name) {
		return p
	}
	return settings.WithFileDefaults(p)
}

// restartRouter starts prorata again, with a rate on its port towards host b. With two
// receivers, the first shares the generator's core.
func (t *trial) restartRouter(ctx context.Context, rate aqm.Rate) (err error) {
	if err := t.stopRouter(); err != nil {
		return err
	}
	t.config.Ports[1] = t.shaped(t.config.Ports[1], rate)
	start := func() (err error) {
		if t.router, err = namespaces.StartRouter(ctx, t.node, t.Program, t.config); err == nil {
			t.pid = t.router.PID()
		}
		return err
	}
	if t.config.Receivers > 1 {
		t.config.CPUs = []int{t.cores.generator, t.cores.router}
		return start()
	}
	return onCore(t.cores.router, start)
}

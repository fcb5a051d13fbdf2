// Package settings holds the types of a router's configuration, with their defaults
// and their validation. Package dataplane exports them under the same names. They are
// defined here so that the simulator can use them without the router's code.
//
// What only the router needs is written as functions, because a method would become
// part of the public API.
package settings

import (
	"cmp"
	"log/slog"
	"net/netip"
	"runtime"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
)

// A Config describes a router.
type Config struct {
	Forwarding Forwarding

	Classes []Class // 1 to 16
	Ports   []Port  // 1 to 64
	Routes  []Route // static routes, in addition to the kernel's

	// LabelFlows is how many flows the router can label for "surf" at once.
	// The default is not to label, unless a port uses "surf".
	LabelFlows int

	Layout   Layout
	BusyPoll bool // microengines never sleep

	// Receivers is how many receive stages share the ports; the default is 1. All packets
	// of a flow go through the same one. Each but the last has a microengine to itself.
	Receivers int

	// Workers is how many microengines share the ports, each running all four
	// stages for ports that follow one another in Ports. More than one needs the
	// fused layout and one receiver. The default is 1.
	Workers int

	// CPUs pins the microengines. They take these CPUs in turn, in the order that a packet
	// passes through them.
	CPUs []int

	Log *slog.Logger // nil is silent
}

// DefaultLabelFlows is the default of Config.LabelFlows, on a router that labels.
const DefaultLabelFlows = 65536

// A Class is traffic that shares one loss rate.
type Class struct {
	Name string
	DSCP []dscp.Codepoint

	// Default gives the class every codepoint that no class lists. If no class sets it, the
	// class with the highest loss is the default.
	Default bool

	// Loss is relative to the other classes: a class with twice the number loses twice the
	// share of its packets.
	Loss float64

	// Delay is the class's relative queueing delay under "eds". The default is 1.
	Delay float64

	// Weight is each of its flows' share of a link, under "surf" and "fq_codel".
	// Utility takes its place under "surf"; see [aqm.Share].
	Weight  float64
	Utility []aqm.Segment

	// Guarantee holds on every port with a rate.
	Guarantee aqm.Guarantee
}

// Share returns the class's settings for "surf". Within a flow, the classes with less loss
// have priority.
func (c Class) Share() aqm.Share {
	return aqm.Share{Rank: c.Loss, Weight: c.Weight, Utility: c.Utility}
}

// A Route is a static route. It takes the place of the kernel's to the same
// prefix, and is the only way to send out of a TUN port.
type Route struct {
	To   netip.Prefix
	Port string
	Via  netip.Addr // the next hop, unless To is on the port's link
}

// An IO is a kind of port.
type IO string

// The kinds of port.
const (
	IOAFPacket IO = "afpacket" // an Ethernet interface; the default
	IOAFXDP    IO = "afxdp"    // the same, faster, but only with CAP_BPF and without jumbo frames
	IOTUN      IO = "tun"      // a TUN device, which is made if it does not exist
)

// A Port is an interface that the router forwards on.
type Port struct {
	Name    string
	IO      IO
	Rate    aqm.Rate        // of frames as sent, without FCS; zero is not shaped
	Delay   time.Duration   // added to every packet that leaves
	Carrier carrier.Carrier // none makes the port an edge

	// IngressRate shapes what arrives on the port, wherever it then goes. That has a queue of
	// its own, with the port's Queue and Overhead, and dropped packets count against it.
	IngressRate aqm.Rate

	// Wash clears the codepoint of each packet that leaves, after it has chosen the class.
	Wash bool

	// These emulate a poor link, after the queue. Jitter is the most by which a packet's
	// delay is shorter or longer, and keeps the packets in order. Loss is the share of
	// packets that are lost at random, and LossBurst the mean number lost in a row.
	Jitter          time.Duration
	Loss, LossBurst float64

	// TransmissionTime holds each packet for as long as it takes to send at the rate, as a
	// real link does. Otherwise a packet leaves as soon as its turn on the link begins.
	TransmissionTime bool

	// Overhead has the rate count what the line adds to each packet.
	Overhead Overhead

	// Optional lets the router start without the interface, and use it once it appears.
	Optional bool

	// Rules classify, re-mark and meter the traffic that comes in. Only an edge, which is a
	// port with no carrier, can have them.
	Rules []Rule

	// Queue is the port's queue. The router sets its Loss, Delay, Weight, Guarantees,
	// Rate, Ingress and MaxCount.
	Queue aqm.Config

	// RTP makes "pepd" keep RTP video frames whole, as it does the fragments
	// of a datagram.
	RTP bool

	// Ring is how many frames the kernel keeps for the router while it is
	// late. Each takes 2 KiB. The default is 4096.
	Ring int
}

// IOBareIP is the kind of a port whose interface has no link header, when the kernel
// forwards. The router sets it by itself, and a configuration cannot.
const IOBareIP IO = "bare IP"

// LinkHeader returns the bytes that the port puts before each packet.
func LinkHeader(p Port) int {
	if p.IO == IOTUN || p.IO == IOBareIP {
		return 0
	}
	return hdr.EthernetLen
}

// Offloads reports whether the port's interface finishes checksums and splits
// super-packets.
func Offloads(p Port) bool { return p.IO != IOAFXDP && p.IO != IOBareIP }

// KeepsMessages reports whether the port's discipline drops whole messages.
func KeepsMessages(p Port) bool { return p.Queue.WithDefaults().PEPD != aqm.PEPD{} }

// LaterStages is the number of stages after receive: classify, queue and transmit.
const LaterStages = 3

// A Layout maps the four stages to microengines.
type Layout string

// The layouts.
const (
	LayoutAuto     Layout = "auto"     // a pipeline if there is one worker, and a core for each stage and one more
	LayoutPipeline Layout = "pipeline" // one microengine a stage
	LayoutFused    Layout = "fused"    // one for all, in each worker
)

// WithDefaults returns a copy of c with every default that applies filled in.
func (c Config) WithDefaults() Config {
	c = WithRouterDefaults(c)
	for i := range c.Ports {
		c.Ports[i].Queue = c.Ports[i].Queue.WithDefaults()
	}
	return c
}

// WithRouterDefaults is WithDefaults, but leaves open the defaults that a queue works out
// for itself. Those follow from its rate, which may change.
func WithRouterDefaults(c Config) Config {
	c.Forwarding = cmp.Or(c.Forwarding, ForwardingProrata)
	c.Layout, c.Receivers, c.Workers = cmp.Or(c.Layout, LayoutAuto), cmp.Or(c.Receivers, 1), cmp.Or(c.Workers, 1)

	c.Classes = slices.Clone(c.Classes)
	if len(c.Classes) > 0 {
		c.Classes[c.defaultClass()].Default = true
	}
	var loss, delay, weight []float64
	for _, class := range c.Classes {
		loss, delay = append(loss, class.Loss), append(delay, cmp.Or(class.Delay, 1))
		weight = append(weight, cmp.Or(class.Weight, 1))
	}

	guarantees := Guarantees(c)
	usesDelay, usesWeights := false, false
	c.Ports = slices.Clone(c.Ports)
	for i := range c.Ports {
		p := &c.Ports[i]
		p.IO, p.Ring = cmp.Or(p.IO, IOAFPacket), cmp.Or(p.Ring, 4096)
		p.Rules = slices.Clone(p.Rules)
		for j := 0; j < len(p.Rules) && len(c.Classes) > 0; j++ {
			p.Rules[j] = p.Rules[j].withDefaults(c.Classes[c.defaultClass()].Name)
		}
		p.Queue.Loss, p.Queue.Delay, p.Queue.Rate, p.Queue.MaxCount = loss, delay, cmp.Or(p.Rate, p.IngressRate), carrier.MaxCount(p.Carrier)
		p.Queue.Guarantees = nil
		if p.Queue.Rate != 0 {
			p.Queue.Guarantees = guarantees
		}
		properties := p.Queue.Properties()
		if p.Queue.Weight = nil; properties.UsesWeights {
			p.Queue.Weight, usesWeights = weight, true
		}
		if properties.NeedsLabels {
			c.LabelFlows = cmp.Or(c.LabelFlows, DefaultLabelFlows)
		}
		usesDelay = usesDelay || properties.UsesDelay
	}

	for i := range c.Classes {
		if usesDelay {
			c.Classes[i].Delay = delay[i]
		}
		if c.LabelFlows != 0 || usesWeights {
			c.Classes[i].Weight = weight[i]
		}
	}
	return c
}

func (c Config) defaultClass() int {
	worst := 0
	for i, class := range c.Classes {
		if class.Default {
			return i
		}
		if class.Loss >= c.Classes[worst].Loss {
			worst = i
		}
	}
	return worst
}

// ClassMap returns the class of each codepoint.
func ClassMap(c Config) dscp.Map {
	lists := make([][]dscp.Codepoint, len(c.Classes))
	for i, class := range c.Classes {
		lists[i] = class.DSCP
	}
	return dscp.NewMap(lists, c.defaultClass())
}

// FirstCodepoints returns the codepoint that stands for each class.
func FirstCodepoints(c Config) (firsts []dscp.Codepoint) {
	classes := ClassMap(c)
	for i, class := range c.Classes {
		var first dscp.Codepoint
		if len(class.DSCP) > 0 {
			first = class.DSCP[0]
		}
		for first < dscp.MaxCodepoint && classes.Class(first) != i {
			first++ // the default class lists none, and another class has 0
		}
		firsts = append(firsts, first)
	}
	return firsts
}

// ClassNames returns the names of the classes, in order.
func ClassNames(c Config) (names []string) {
	for _, class := range c.Classes {
		names = append(names, class.Name)
	}
	return names
}

// PortNames returns the names of the ports, in order.
func PortNames(c Config) (names []string) {
	for _, p := range c.Ports {
		names = append(names, p.Name)
	}
	return names
}

// LayoutInForce returns the layout that a router uses, which is never LayoutAuto.
func LayoutInForce(c Config) Layout {
	switch {
	case c.Layout != LayoutAuto:
		return c.Layout
	case c.Workers == 1 && runtime.GOMAXPROCS(0) > c.Receivers+LaterStages:
		return LayoutPipeline
	default:
		return LayoutFused
	}
}

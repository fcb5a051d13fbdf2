package dataplane

import (
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// The types of a configuration. The simulator shares them, so they are defined in
// packages that need no kernel. Their fields and methods are documented there.
type (
	// A Config describes a router.
	Config = settings.Config

	// A Class is traffic that shares a loss rate.
	Class = settings.Class

	// A Port is an interface that the router forwards on.
	Port = settings.Port

	// A Route is a static route.
	Route = settings.Route

	// A Rule classifies, marks or meters the traffic that comes in at an edge.
	Rule = settings.Rule

	// A Match says which packets a rule applies to.
	Match = settings.Match

	// AnyOf has the lists of a Match.
	AnyOf = settings.AnyOf

	// An FWMark matches the mark that the firewall has given a packet.
	FWMark = settings.FWMark

	// A PortRange is a range of TCP, UDP or SCTP ports.
	PortRange = settings.PortRange

	// A Meter holds a rule's traffic to a rate.
	Meter = settings.Meter

	// An Overhead says what a line adds to each packet, in the words of tc-cake(8).
	Overhead = settings.Overhead

	// A Carrier is how virtual counts cross a link. Both ends must agree on it.
	Carrier = carrier.Carrier

	// A CarrierType is a place in the packet for the virtual count.
	CarrierType = carrier.Type

	// An IO is a kind of port.
	IO = settings.IO

	// A Layout maps the four stages to microengines, the goroutines that run them.
	Layout = settings.Layout

	// Forwarding says who decides where packets go.
	Forwarding = settings.Forwarding
)

// The kinds of port.
const (
	IOAFPacket = settings.IOAFPacket // an Ethernet interface; the default
	IOAFXDP    = settings.IOAFXDP    // the same, faster, but only with CAP_BPF and without jumbo frames
	IOTUN      = settings.IOTUN      // a TUN device, which is made if it does not exist
)

// The types of carrier.
const (
	CarrierNone   = carrier.None
	CarrierShim   = carrier.Shim
	CarrierOption = carrier.Option
	CarrierDSCP   = carrier.DSCP
)

// The layouts.
const (
	LayoutAuto     = settings.LayoutAuto     // a pipeline if there are cores to spare, and else fused
	LayoutPipeline = settings.LayoutPipeline // one microengine for each stage
	LayoutFused    = settings.LayoutFused    // one for all stages, in each worker
)

// The ways of forwarding. The zero value is ForwardingProrata.
const (
	ForwardingProrata = settings.ForwardingProrata // the router, by the kernel's routes and past its firewall
	ForwardingKernel  = settings.ForwardingKernel  // Linux, with the router's queues behind it
	ForwardingAuto    = settings.ForwardingAuto    // Linux if it has policy that the router would bypass
)

// DefaultLabelFlows is the default of Config.LabelFlows, on a router that labels.
const DefaultLabelFlows = settings.DefaultLabelFlows

// Drop is the value of Meter.Yellow or Meter.Red for packets that go to no class.
const Drop = settings.Drop

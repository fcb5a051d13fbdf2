// Package stats holds a router's counters, and turns them into loss ratios and
// Prometheus metrics.
//
// The counters are plain numbers. Each stage of the router keeps its own set,
// and a [Snapshot] is their sum. Packets are counted as they would be on the
// wire, so a super-packet counts as its segments.
package stats

import "github.com/prorata-router/prorata/aqm"

// Unclassified is the class label of packets dropped before they had a class.
const Unclassified = "unclassified"

// A Snapshot is a router's counters and gauges. Over all ports,
//
//	Received + Generated = Sent + Dropped + Local + InFlight.
type Snapshot struct {
	Classes []Class
	Ports   []Port
	Rings   []Ring

	InFlight uint64 // packets inside the router, including the queued ones
	Buffers  int    // buffers in use: zero in an idle router, and approximate in a busy one

	Routes     int
	Neighbours int
	Resyncs    uint64 // times that netlink notifications were lost, and the tables were read again
}

// A Class is a traffic class and its configured loss.
type Class struct {
	Name    string
	Loss    float64
	Retired bool // a reload removed it, and only its counters remain

	Guarantee aqm.Guarantee
}

// A Ring is the state of a ring between two stages.
type Ring struct {
	Name     string
	Packets  uint64
	Capacity int
}

// Port has the counters of one port. The ingress of a port called wan, if it has one, is a port
// called "wan:ingress". What that sends, it receives again on the way to the next port.
type Port struct {
	Name    string
	Retired bool // a reload removed it, and only its counters remain
	Up      bool

	Rate   aqm.Rate // the rate in force, or 0 if the port is unshaped or paused
	Paused bool     // its rate was set to 0, so it sends nothing

	Received  uint64 // all that came in, including those lost in the receive ring
	Local     uint64 // of those, the ones left to the kernel: ARP, multicast, and those for the router itself
	Generated uint64 // ICMP errors and extra fragments, made to go out here

	CarriersIgnored uint64 // forged at an edge, or with a count or a label out of range
	CarriersOmitted uint64 // packets with no room for the carrier

	Metered [3]uint64 // by colour: green, yellow and red

	// Matched has the packets that each of the port's edge rules has matched. A reload
	// keeps the count of a rule whose conditions stay the same.
	Matched []uint64

	// QdiscDrops are the drops of the interface's own qdisc, which comes after the router.
	// The router counts those packets as sent, or as SendFailed if the qdisc reports the drop.
	QdiscDrops uint64

	// UnshapedBytes are those that a shaped port's interface has carried beyond what the router
	// can explain. They are a low estimate of the traffic that passed the queue by.
	UnshapedBytes uint64

	Queued int

	Classes      []Traffic // in the order of Snapshot.Classes
	Unclassified Drops
}

// Traffic has the counters of one class on one port. A drop counts on the port
// that the packet came in by until it has been routed, then on the one that it
// would have left by.
type Traffic struct {
	Arrivals        uint64  // offered to the port's queue
	VirtualArrivals float64 // the sum of their virtual counts
	SentPackets     uint64
	SentBytes       uint64
	Marks           uint64 // of the packets sent, those that this queue marked with ECN
	Drops           Drops
	Sojourn         Histogram // time spent in the queue
	Guarantees      aqm.GuaranteeStats
}

// Merge adds the counters of another set for the same port.
func (p *Port) Merge(other *Port) {
	p.Received += other.Received
	p.Local += other.Local
	p.Generated += other.Generated
	p.CarriersIgnored += other.CarriersIgnored
	p.CarriersOmitted += other.CarriersOmitted
	p.QdiscDrops += other.QdiscDrops
	p.UnshapedBytes += other.UnshapedBytes
	p.Queued += other.Queued
	for colour, n := range other.Metered {
		p.Metered[colour] += n
	}
	p.Unclassified.merge(&other.Unclassified)
	for i := range other.Classes {
		p.Classes[i].merge(&other.Classes[i])
	}
}

func (t *Traffic) merge(other *Traffic) {
	t.Arrivals += other.Arrivals
	t.VirtualArrivals += other.VirtualArrivals
	t.SentPackets += other.SentPackets
	t.SentBytes += other.SentBytes
	t.Marks += other.Marks
	t.Guarantees.Add(other.Guarantees)
	t.Drops.merge(&other.Drops)
	t.Sojourn.merge(&other.Sojourn)
}

// lostAfterArrival returns how many of the queue's arrivals were dropped.
func (t *Traffic) lostAfterArrival() uint64 {
	return t.Drops.Count(Early) + t.Drops.Count(Overflow) + t.Drops.Count(SendFailed)
}

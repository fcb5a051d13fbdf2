package stats

// A Reason says why a packet was dropped.
type Reason uint8

// The reasons. Those before Martian apply before a packet has a class.
const (
	RingFull    Reason = iota // the kernel found the port's receive ring full
	Oversize                  // too long to be received whole
	VLANTagged                // a tagged frame is never routed as untagged
	Truncated                 // shorter than its headers say
	BadVersion                // not the version of IP that its frame names
	BadLength                 // a length field that cannot be right
	BadChecksum               // of the IPv4 header
	BadCarrier                // a carrier of an unknown version, or a shim that no port expects

	Martian      // an address that may not be forwarded
	BadOption    // an IP option that forbids forwarding
	Policed      // over a meter's rate
	BadOffload   // left for a network card to finish in a way that the router cannot
	NoRoute      // no route, or an unreachable one
	Prohibited   // a prohibit route
	Blackhole    // a blackhole route
	NotAPort     // a route out of an interface that is not a port
	TTLExceeded  // time to live or hop limit
	TooBig       // over the MTU, and not to be fragmented
	NoNeighbour  // the next hop did not answer in time
	NoBuffer     // no memory for the pieces of a split packet
	NotDelivered // for the router itself, and it could not be handed to the kernel
	PortRemoved  // by a reload, while the packet waited for it

	Early      // the queue's trigger asked for a drop
	Overflow   // the queue was full
	SendFailed // the kernel refused it, as when the link is down

	IPsecPolicy // an IPsec policy covers it, which only the kernel can apply
	LinkLoss    // lost at random, on a port that emulates a poor link

	reasons
)

var reasonNames = [reasons]string{
	RingFull:     "ring_full",
	Oversize:     "oversize",
	VLANTagged:   "vlan_tagged",
	Truncated:    "truncated",
	BadVersion:   "bad_version",
	BadLength:    "bad_length",
	BadChecksum:  "bad_checksum",
	BadCarrier:   "bad_carrier",
	Martian:      "martian",
	BadOption:    "bad_option",
	Policed:      "policed",
	PortRemoved:  "port_removed",
	BadOffload:   "bad_offload",
	NoRoute:      "no_route",
	Prohibited:   "prohibited",
	Blackhole:    "blackhole",
	NotAPort:     "not_a_port",
	TTLExceeded:  "ttl_exceeded",
	TooBig:       "too_big",
	NoNeighbour:  "no_neighbour",
	NoBuffer:     "no_buffer",
	NotDelivered: "not_delivered",
	Early:        "early",
	Overflow:     "overflow",
	SendFailed:   "send_failed",
	IPsecPolicy:  "ipsec_policy",
	LinkLoss:     "link_loss",
}

// String returns the reason as the metrics name it.
func (r Reason) String() string {
	if r >= reasons {
		return "unknown"
	}
	return reasonNames[r]
}

// Reasons returns all the reasons.
func Reasons() []Reason {
	all := make([]Reason, reasons)
	for i := range all {
		all[i] = Reason(i)
	}
	return all
}

// Classified reports whether packets dropped for this reason have a class.
func (r Reason) Classified() bool { return r >= Martian }

// Drops counts dropped packets by reason.
type Drops struct {
	counts [reasons]uint64
}

// Add counts n more.
func (d *Drops) Add(reason Reason, n uint64) { d.counts[reason] += n }

// Count returns the drops for one reason.
func (d *Drops) Count(reason Reason) uint64 { return d.counts[reason] }

// Total returns the drops for all reasons.
func (d *Drops) Total() uint64 {
	var total uint64
	for _, n := range d.counts {
		total += n
	}
	return total
}

func (d *Drops) merge(other *Drops) {
	for reason, n := range other.counts {
		d.counts[reason] += n
	}
}

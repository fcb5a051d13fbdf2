package stats

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/prorata-router/prorata/aqm"
)

var descriptions []*prometheus.Desc

func describe(name, help string, labels ...string) *prometheus.Desc {
	desc := prometheus.NewDesc("prorata_"+name, help, labels, nil)
	descriptions = append(descriptions, desc)
	return desc
}

var (
	arrivals        = describe("queue_arrivals_total", "Packets offered to the port's queue.", "port", "class")
	virtualArrivals = describe("queue_virtual_arrivals_total", "Sum of the arrivals' virtual counts: what the sources sent.", "port", "class")
	sentPackets     = describe("sent_packets_total", "Packets sent.", "port", "class")
	sentBytes       = describe("sent_bytes_total", "Bytes sent, as frames without FCS.", "port", "class")
	marks           = describe("ecn_marked_packets_total", "Packets marked with ECN in place of a drop.", "port", "class")
	dropped         = describe("dropped_packets_total", "Packets dropped.", "port", "class", "reason")
	sojourn         = describe("queue_sojourn_seconds", "Time that packets waited in the queue.", "port", "class")

	lossRatio      = describe("loss_ratio", "This hop's drops over virtual arrivals, in the last 10 s.", "port", "class")
	pathLossRatio  = describe("path_loss_ratio", "Loss from the sources up to and including this hop, in the last 10 s.", "port", "class")
	lossTarget     = describe("loss_target", "The class's configured loss.", "class")
	lossInfeasible = describe("loss_target_infeasible", "1 if the last 10 s had too many drops to share in the configured ratio.", "port")

	delayP50  = describe("queue_delay_p50_seconds", "Median time that packets waited in the queue, in the last 10 s.", "port", "class")
	delayP99  = describe("queue_delay_p99_seconds", "99th percentile of the time that packets waited in the queue, in the last 10 s.", "port", "class")
	classInfo = describe("class_info", "Always 1; the position is the class's place in the file, from 1.", "class", "position")

	maxLoss            = describe("guarantee_max_loss_ratio", "The class's configured max_loss.", "class")
	maxDelay           = describe("guarantee_max_delay_seconds", "The class's configured max_delay.", "class")
	minShare           = describe("guarantee_min_share_ratio", "The class's configured min_share.", "class")
	guaranteeEnforced  = describe("guarantee_enforced_packets_total", "Packets that the guarantee protected from a drop, or sent ahead of their turn.", "port", "class", "guarantee")
	guaranteeMissed    = describe("guarantee_missed_packets_total", "Packets for which the guarantee gave way.", "port", "class", "guarantee")
	guaranteeSuspended = describe("guarantee_suspended_packets_total", "Packets that came while the class flooded, so that its max_loss and max_delay did not hold.", "port", "class")

	received        = describe("received_packets_total", "Packets that came in.", "port")
	local           = describe("local_packets_total", "Packets that came in and were left to the kernel.", "port")
	generated       = describe("generated_packets_total", "ICMP errors and extra fragments that the router made.", "port")
	carriersIgnored = describe("carriers_ignored_total", "Carriers forged at an edge, or with a count or a label out of range.", "port")
	carriersOmitted = describe("carriers_omitted_total", "Packets that had no room for the carrier.", "port")
	metered         = describe("metered_packets_total", "Packets that came in and met a meter.", "port", "colour")
	matched         = describe("rule_matched_packets_total", "Packets that the port's edge rule has matched; the first rule is 0.", "port", "rule")
	qdiscDrops      = describe("qdisc_dropped_packets_total", "Packets that the interface's own qdisc has dropped, blind to class.", "port")
	unshapedBytes   = describe("unshaped_bytes_total", "A low estimate of the bytes that passed a shaped port's queue by.", "port")
	portUp          = describe("port_up", "1 if the port's interface exists and is running.", "port")
	portRate        = describe("port_rate_bytes_per_second", "The rate in force on a shaped port; 0 while it is paused.", "port")
	portPaused      = describe("port_paused", "1 if the port's rate has been set to 0.", "port")
	queueLength     = describe("queue_length_packets", "Packets in the port's queue.", "port")

	inFlight     = describe("in_flight_packets", "Packets inside the router, the queued ones among them.")
	buffers      = describe("buffers_in_use", "Packet buffers in use; none in an idle router.")
	ringPackets  = describe("ring_occupancy_packets", "Packets in the ring in front of a stage.", "ring")
	ringCapacity = describe("ring_capacity_packets", "Size of the ring in front of a stage.", "ring")
	routes       = describe("routes", "Routes mirrored from the kernel's main and local tables.")
	neighbours   = describe("neighbours", "Resolved neighbours mirrored from the kernel.")
	resyncs      = describe("resyncs_total", "Times that the kernel's reports of changes overflowed and all was read again.")
)

// An emitter turns snapshots into metrics.
type emitter chan<- prometheus.Metric

func (e emitter) counter(desc *prometheus.Desc, value uint64, labels ...string) {
	e <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
}

func (e emitter) gauge(desc *prometheus.Desc, value float64, labels ...string) {
	e <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
}

func (e emitter) flag(desc *prometheus.Desc, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	e.gauge(desc, value, labels...)
}

func (e emitter) router(s *Snapshot) {
	for i, class := range s.Classes {
		if !class.Retired {
			e.class(class, i)
		}
	}
	for _, ring := range s.Rings {
		e.gauge(ringPackets, float64(ring.Packets), ring.Name)
		e.gauge(ringCapacity, float64(ring.Capacity), ring.Name)
	}
	e.gauge(inFlight, float64(s.InFlight))
	e.gauge(buffers, float64(max(s.Buffers, 0)))
	e.gauge(routes, float64(s.Routes))
	e.gauge(neighbours, float64(s.Neighbours))
	e.counter(resyncs, s.Resyncs)
}

func (e emitter) class(class Class, index int) {
	e.gauge(classInfo, 1, class.Name, strconv.Itoa(index+1))
	e.gauge(lossTarget, class.Loss, class.Name)
	g := class.Guarantee
	for desc, value := range map[*prometheus.Desc]float64{maxLoss: g.MaxLoss, maxDelay: g.MaxDelay.Seconds(), minShare: g.MinShare} {
		if value != 0 {
			e.gauge(desc, value, class.Name)
		}
	}
}

func (e emitter) port(classes []Class, p *Port, buckets resolution) {
	e.counter(received, p.Received, p.Name)
	e.counter(local, p.Local, p.Name)
	e.counter(generated, p.Generated, p.Name)
	e.counter(carriersIgnored, p.CarriersIgnored, p.Name)
	e.counter(carriersOmitted, p.CarriersOmitted, p.Name)
	for colour, name := range []string{"green", "yellow", "red"} {
		e.counter(metered, p.Metered[colour], p.Name, name)
	}
	for rule, n := range p.Matched {
		e.counter(matched, n, p.Name, strconv.Itoa(rule))
	}
	e.counter(qdiscDrops, p.QdiscDrops, p.Name)
	e.counter(unshapedBytes, p.UnshapedBytes, p.Name)
	if !p.Retired {
		e.gauge(queueLength, float64(p.Queued), p.Name)
		e.flag(portUp, p.Up, p.Name)
		e.flag(portPaused, p.Paused, p.Name)
	}
	if p.Rate != 0 || p.Paused {
		e.gauge(portRate, p.Rate.Bytes(time.Second), p.Name)
	}

	for reason := range reasons {
		if !reason.Classified() {
			e.counter(dropped, p.Unclassified.Count(reason), p.Name, Unclassified, reason.String())
		}
	}
	for i, class := range classes {
		e.traffic(&p.Classes[i], p.Name, class.Name, buckets)
		e.guarantees(&p.Classes[i].Guarantees, p.Name, class)
	}
}

func (e emitter) traffic(t *Traffic, port, class string, buckets resolution) {
	e.counter(arrivals, t.Arrivals, port, class)
	e <- prometheus.MustNewConstMetric(virtualArrivals, prometheus.CounterValue, t.VirtualArrivals, port, class)
	e.counter(sentPackets, t.SentPackets, port, class)
	e.counter(sentBytes, t.SentBytes, port, class)
	e.counter(marks, t.Marks, port, class)
	for reason := range reasons {
		if reason.Classified() {
			e.counter(dropped, t.Drops.Count(reason), port, class, reason.String())
		}
	}
	count, sum, upTo := t.Sojourn.cumulative(buckets)
	e <- prometheus.MustNewConstHistogram(sojourn, count, sum, upTo, port, class)
}

// guarantees leaves out those that the class does not have.
func (e emitter) guarantees(s *aqm.GuaranteeStats, port string, class Class) {
	emit := func(name string, set bool, enforced, missed uint64) {
		if set {
			e.counter(guaranteeEnforced, enforced, port, class.Name, name)
			e.counter(guaranteeMissed, missed, port, class.Name, name)
		}
	}
	g := class.Guarantee
	emit("max_loss", g.MaxLoss != 0, s.Enforced.MaxLoss, s.Missed.MaxLoss)
	emit("max_delay", g.MaxDelay != 0, s.Enforced.MaxDelay, s.Missed.MaxDelay)
	emit("min_share", g.MinShare != 0, s.Enforced.MinShare, s.Missed.MinShare)
	if g.MaxLoss != 0 || g.MaxDelay != 0 {
		e.counter(guaranteeSuspended, s.Suspended, port, class.Name)
	}
}

// delays leaves out a class that has sent nothing in the window.
func (e emitter) delays(classes []Class, recent *Port) {
	for i, class := range classes {
		if median, ok := recent.Classes[i].Sojourn.Quantile(0.5); ok {
			p99, _ := recent.Classes[i].Sojourn.Quantile(0.99)
			e.gauge(delayP50, median.Seconds(), recent.Name, class.Name)
			e.gauge(delayP99, p99.Seconds(), recent.Name, class.Name)
		}
	}
}

// ratios leaves out a ratio with too few packets behind it.
func (e emitter) ratios(classes []Class, port string, loss PortLoss) {
	known := false
	for i, class := range loss.Classes {
		if class.Known {
			e.gauge(lossRatio, class.Hop, port, classes[i].Name)
			e.gauge(pathLossRatio, class.Path, port, classes[i].Name)
			known = true
		}
	}
	if known {
		e.flag(lossInfeasible, loss.Infeasible, port)
	}
}

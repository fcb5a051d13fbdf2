// Package status is the state of a running router or lab, as "prorata status"
// and the live page show it.
package status

import (
	"fmt"
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// A Status is what a router serves at /status. A lab's has the ports of all its
// routers, and the sums of their routes and neighbours.
type Status struct {
	Lab *Lab `json:"lab,omitempty"`

	// Forwarding is the way in use, prorata or kernel. A lab has neither it nor its reason.
	Forwarding       string    `json:"forwarding,omitempty"`
	ForwardingReason string    `json:"forwarding_reason,omitempty"`
	Warnings         []Warning `json:"warnings,omitempty"`

	Ports      []Port `json:"ports"`
	Routes     int    `json:"routes"`
	Neighbours int    `json:"neighbours"`
}

// A Warning is something about a router or its machine that may not work as intended.
type Warning struct {
	Router  string `json:"router,omitempty"` // in a lab
	Port    string `json:"port,omitempty"`
	Problem string `json:"problem"`
	Remedy  string `json:"remedy"`
}

// A Rule is one of a port's edge rules.
type Rule struct {
	Rule    string `json:"rule"`
	Matched uint64 `json:"matched"` // packets
}

// A Port has totals since the router started, and verdicts on the last 10 s.
type Port struct {
	Router string `json:"router,omitempty"` // in a lab
	Peer   string `json:"peer,omitempty"`   // in a lab, the node at the link's other end

	Name       string   `json:"name"`
	Up         bool     `json:"up"`
	IO         string   `json:"io"`
	Rate       aqm.Rate `json:"rate_bits_per_second"` // the rate in force; 0 if not shaped, or paused
	Paused     bool     `json:"paused"`
	FileRate   aqm.Rate `json:"configured_rate_bits_per_second"` // to which a reload returns
	Carrier    string   `json:"carrier"`                         // empty at an edge
	Discipline string   `json:"discipline"`
	Queued     int      `json:"queued"`
	Limit      int      `json:"limit"`                  // in packets
	LimitText  string   `json:"limit_as_set,omitempty"` // such as 100ms or 300000B, unless it was set in packets
	Received   uint64   `json:"received"`
	Infeasible bool     `json:"infeasible"`

	Verdict     Verdict  `json:"verdict"`          // on the classes' SignalRatio
	Advice      string   `json:"advice,omitempty"` // what to do about it
	PathVerdict Verdict  `json:"path_verdict"`     // on their PathRatio
	PathAdvice  string   `json:"path_advice,omitempty"`
	PathNotes   []string `json:"path_notes,omitempty"` // what the figures of the path leave out

	Classes []Class           `json:"classes"`
	Drops   map[string]uint64 `json:"drops"` // by reason

	QdiscDrops uint64 `json:"qdisc_drops"` // by the interface's own qdisc, after the router
	Rules      []Rule `json:"rules,omitempty"`

	Ingress *Port `json:"ingress,omitempty"` // the queue of what arrives, if the port has an ingress_rate
}

// A Class has totals, and figures for the last 10 s. Those are nil with too few
// packets behind them.
type Class struct {
	Name     string `json:"name"`
	Arrivals uint64 `json:"arrivals"`
	Sent     uint64 `json:"sent"`
	Dropped  uint64 `json:"dropped"`
	Marked   uint64 `json:"marked"`

	Throughput float64 `json:"bits_per_second"` // in the last 1 to 2 s

	Loss     *float64 `json:"loss"`
	PathLoss *float64 `json:"path_loss"`
	Marking  float64  `json:"marking"` // as Loss, for ECN marks

	// Ratios are to the best class with traffic.
	Ratio       *float64 `json:"ratio"`        // of Loss
	SignalRatio *float64 `json:"signal_ratio"` // of Loss and Marking together, which is what the target is for
	PathRatio   *float64 `json:"path_ratio"`   // of PathLoss
	TargetRatio float64  `json:"target_ratio"`

	// The time that the packets sent had waited in this queue.
	DelayP50 *float64 `json:"delay_p50_seconds"`
	DelayP99 *float64 `json:"delay_p99_seconds"`

	Guarantees []Guarantee `json:"guarantees,omitempty"`
}

// New returns the status of a router. During a reload the counters may have ports
// that the configuration lacks, and those are left out.
func New(router dataplane.Config, collector *stats.Collector) Status {
	counters, losses := collector.Read()
	throughput, recent := collector.Throughput(counters), collector.Recent(counters)

	s := Status{Ports: []Port{}, Routes: counters.Routes, Neighbours: counters.Neighbours}
	router = settings.WithIngressPorts(router)
	for n, port := range withRatesInForce(router, counters.Ports).WithDefaults().Ports {
		i := slices.IndexFunc(counters.Ports, func(p stats.Port) bool { return p.Name == port.Name })
		if i < 0 {
			continue
		}
		counted, discipline := &counters.Ports[i], port.Queue.Properties()
		p := Port{
			Name: port.Name, Up: counted.Up, IO: string(port.IO), Carrier: string(port.Carrier.Type),
			Rate: counted.Rate, Paused: counted.Paused, FileRate: router.Ports[n].Rate,
			Discipline: port.Queue.Discipline, Queued: counted.Queued, Limit: port.Queue.Limit,
			Received: counted.Received, Infeasible: losses[i].Infeasible, Drops: dropsByReason(counted), QdiscDrops: counted.QdiscDrops,
		}
		if q := port.Queue; q.LimitTime != 0 {
			p.LimitText = q.LimitTime.String()
		} else if q.LimitBytes != 0 {
			p.LimitText = fmt.Sprint(q.LimitBytes, "B")
		}
		for j, rule := range port.Rules[:min(len(port.Rules), len(counted.Matched))] {
			p.Rules = append(p.Rules, Rule{Rule: config.DescribeRule(rule), Matched: counted.Matched[j]})
		}
		var hop, path classLosses
		for j, class := range counters.Classes {
			if class.Retired {
				continue
			}
			loss := losses[i].Classes[j]
			c := newClass(class.Name, &counted.Classes[j], &recent[i].Classes[j], loss, throughput[i][j])
			if p.shaped() {
				c.setGuarantees(class.Guarantee, &recent[i].Classes[j], p.capacity(recent[i].Rate, throughput[i]))
			}
			p.Classes = append(p.Classes, c)
			hop = append(hop, classLoss{target: class.Loss, offered: loss.Offered, share: loss.Hop + c.Marking})
			path = append(path, classLoss{target: class.Loss, offered: loss.Offered, share: loss.Path})
		}
		p.setRatios(hop, path)
		if recent[i].Paused {
			p.judgePaused()
		} else {
			p.judge(hop, path, lossOutside(recent, i), discipline)
		}
		s.addQueue(p)
	}
	return s
}

// addQueue puts a port in the list, or an ingress in its port.
func (s *Status) addQueue(p Port) {
	name, isIngress := settings.InterfaceOf(p.Name)
	if !isIngress {
		s.Ports = append(s.Ports, p)
	} else if i := slices.IndexFunc(s.Ports, func(p Port) bool { return p.Name == name }); i >= 0 {
		p.Received = s.Ports[i].Received
		s.Ports[i].Ingress = &p
	}
}

// Queues returns the ports, each followed by its ingress if it has one.
func (s Status) Queues() (all []*Port) {
	for i := range s.Ports {
		if all = append(all, &s.Ports[i]); s.Ports[i].Ingress != nil {
			all = append(all, s.Ports[i].Ingress)
		}
	}
	return all
}

// withRatesInForce returns the configuration from which the queues' present defaults follow.
func withRatesInForce(router dataplane.Config, counted []stats.Port) dataplane.Config {
	router.Ports = slices.Clone(router.Ports)
	for _, port := range counted {
		if i := slices.IndexFunc(router.Ports, func(p dataplane.Port) bool { return p.Name == port.Name }); i >= 0 && port.Rate != 0 {
			router.Ports[i].Rate = port.Rate
		}
	}
	return router
}

func (p *Port) shaped() bool { return p.Rate != 0 || p.Paused }

// capacity returns the bits a second that the port could lately send, or 0 if that is not known.
// While the rate changes, it is known only of a busy port, as what its classes did send.
func (p *Port) capacity(steadyRate aqm.Rate, throughput []float64) (total float64) {
	if steadyRate != 0 || p.Paused || p.Queued == 0 {
		return float64(steadyRate)
	}
	for _, sent := range throughput {
		total += sent
	}
	return total
}

// With returns the status with a router's way of forwarding, and its warnings.
func (s Status) With(choice dataplane.Choice) Status {
	s.Forwarding, s.ForwardingReason = string(choice.Forwarding), choice.Reason
	for _, w := range choice.Warnings {
		s.Warnings = append(s.Warnings, Warning{Port: w.Port, Problem: w.Problem, Remedy: w.Remedy})
	}
	return s
}

func dropsByReason(port *stats.Port) map[string]uint64 {
	byReason := map[string]uint64{}
	for _, reason := range stats.Reasons() {
		if n := drops(port, reason); n > 0 {
			byReason[reason.String()] = n
		}
	}
	return byReason
}

func newClass(name string, total, recent *stats.Traffic, loss stats.Loss, throughput float64) Class {
	c := Class{Name: name, Arrivals: total.Arrivals, Sent: total.SentPackets, Dropped: total.Drops.Total(), Marked: total.Marks, Throughput: throughput}
	if loss.Known {
		c.Loss, c.PathLoss, c.Marking = &loss.Hop, &loss.Path, float64(loss.Marks)/loss.Offered
	}
	if median, ok := recent.Sojourn.Quantile(0.5); ok {
		p99, _ := recent.Sojourn.Quantile(0.99)
		c.DelayP50, c.DelayP99 = new(median.Seconds()), new(p99.Seconds())
	}
	return c
}

// setRatios takes the classes' drops and marks at this hop, and their loss on the path.
func (p *Port) setRatios(hop, path classLosses) {
	dropped := slices.Clone(hop)
	for i, c := range p.Classes {
		if c.Loss != nil {
			dropped[i].share = *c.Loss
		}
	}
	for i := range p.Classes {
		c := &p.Classes[i]
		c.Ratio, c.SignalRatio, c.PathRatio = dropped.ratio(i), hop.ratio(i), path.ratio(i)
		c.TargetRatio = hop[i].target / hop.best().target
	}
}

// Package status is the state of a running router or lab, as "prorata status"
// and the live page show it.
package status

import (
	"slices"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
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

// A Warning is something about the machine that will not work as it may be meant to.
type Warning struct {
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
	Rate       aqm.Rate `json:"rate_bits_per_second"` // 0 if not shaped
	Carrier    string   `json:"carrier"`              // empty at an edge
	Discipline string   `json:"discipline"`
	Queued     int      `json:"queued"`
	Limit      int      `json:"limit"`
	Received   uint64   `json:"received"`
	Infeasible bool     `json:"infeasible"`

	Verdict     Verdict  `json:"verdict"`              // on the classes' Ratio
	PathVerdict Verdict  `json:"path_verdict"`         // on their PathRatio
	PathNotes   []string `json:"path_notes,omitempty"` // what the figures of the path leave out

	Classes []Class           `json:"classes"`
	Drops   map[string]uint64 `json:"drops"` // by reason

	QdiscDrops uint64 `json:"qdisc_drops"` // by the interface's own qdisc, after the router
	Rules      []Rule `json:"rules,omitempty"`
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
}

// New returns the status of a router. During a reload the counters may have ports
// that the configuration lacks, and those are left out.
func New(router dataplane.Config, collector *stats.Collector) Status {
	counters, losses := collector.Read()
	throughput := collector.Throughput(counters)

	s := Status{Ports: []Port{}, Routes: counters.Routes, Neighbours: counters.Neighbours}
	for _, settings := range router.WithDefaults().Ports {
		i := slices.IndexFunc(counters.Ports, func(p stats.Port) bool { return p.Name == settings.Name })
		if i < 0 {
			continue
		}
		counted := &counters.Ports[i]
		p := Port{
			Name: settings.Name, Up: counted.Up, IO: string(settings.IO), Rate: settings.Rate, Carrier: string(settings.Carrier.Type),
			Discipline: settings.Queue.Discipline, Queued: counted.Queued, Limit: settings.Queue.Limit,
			Received: counted.Received, Infeasible: losses[i].Infeasible, Drops: dropsByReason(counted), QdiscDrops: counted.QdiscDrops,
		}
		for j, rule := range settings.Rules[:min(len(settings.Rules), len(counted.Matched))] {
			p.Rules = append(p.Rules, Rule{Rule: config.DescribeRule(rule), Matched: counted.Matched[j]})
		}
		p.setClasses(counters.Classes, counted.Classes, losses[i].Classes, throughput[i])
		s.Ports = append(s.Ports, p)
	}
	return s
}

// With returns the status with a router's way of forwarding, and its warnings.
func (s Status) With(choice dataplane.Choice) Status {
	s.Forwarding, s.ForwardingReason = string(choice.Forwarding), choice.Reason
	for _, w := range choice.Warnings {
		s.Warnings = append(s.Warnings, Warning(w))
	}
	return s
}

func dropsByReason(port *stats.Port) map[string]uint64 {
	drops := map[string]uint64{}
	for _, reason := range stats.Reasons() {
		n := port.Unclassified.Count(reason)
		for i := range port.Classes {
			n += port.Classes[i].Drops.Count(reason)
		}
		if n > 0 {
			drops[reason.String()] = n
		}
	}
	return drops
}

func (p *Port) setClasses(all []stats.Class, traffic []stats.Traffic, losses []stats.Loss, throughput []float64) {
	var lost, hop, path tallies
	for i, class := range all {
		if class.Retired {
			continue
		}
		t, loss := &traffic[i], &losses[i]
		c := Class{Name: class.Name, Arrivals: t.Arrivals, Sent: t.SentPackets, Dropped: t.Drops.Total(), Marked: t.Marks, Throughput: throughput[i]}
		if loss.Known {
			c.Loss, c.PathLoss, c.Marking = &loss.Hop, &loss.Path, float64(loss.Marks)/loss.Offered
		}
		p.Classes = append(p.Classes, c)
		lost = append(lost, tally{target: class.Loss, offered: loss.Offered, share: loss.Hop})
		hop = append(hop, tally{target: class.Loss, offered: loss.Offered, share: loss.Hop + c.Marking})
		path = append(path, tally{target: class.Loss, offered: loss.Offered, share: loss.Path})
	}

	for i := range p.Classes {
		c := &p.Classes[i]
		c.Ratio, c.SignalRatio, c.PathRatio = lost.ratio(i), hop.ratio(i), path.ratio(i)
		c.TargetRatio = hop[i].target / hop.best().target
	}
	p.Verdict, p.PathVerdict = hop.verdict(), path.verdict()
	if p.Infeasible {
		p.Verdict, p.PathVerdict = Infeasible, Infeasible
	}
	if p.marks() {
		p.leaveOutMarks("this port")
	}
}

// marks reports whether the port has lately marked packets with ECN.
func (p *Port) marks() bool {
	return slices.ContainsFunc(p.Classes, func(c Class) bool { return c.Marking > 0 })
}

// leaveOutMarks allows for ECN on the way. The target then holds for drops and
// marks together, but the counts tell only of drops.
func (p *Port) leaveOutMarks(where string) {
	p.PathNotes = append(p.PathNotes, "ECN marks at "+where+" are not counted from end to end.")
	if p.PathVerdict == OffTarget {
		p.PathVerdict = Uncounted
	}
}

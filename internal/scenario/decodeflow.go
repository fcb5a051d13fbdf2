package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

const (
	maxSources = 200_000

	minSize, defaultSize, maxSize = 42, 500, 65535

	minPeriod, defaultPeriod = time.Microsecond, 500 * time.Microsecond
	defaultShape             = 1.5

	maxIperfStreams   = 128  // its own limit
	defaultTCPSize    = 1514 // a full Ethernet frame
	defaultCongestion = "cubic"
)

func (d *decoder) flow(item yamlfile.Value, paths *Paths) {
	m := item.Map("name", "from", "to", "class", "shares", "ecn", "source", "count", "rate", "burst", "idle", "shape",
		"start", "stop", "size", "sizes", "message", "message_lengths", "congestion")
	f := Flow{
		Name:             cmp.Or(name(m.Get("name")), fmt.Sprint("flow", len(d.Flows)+1)),
		From:             d.host(m.Get("from")),
		To:               d.host(m.Get("to")),
		ECN:              m.Get("ecn").Bool(),
		Source:           m.Get("source").Choice(Constant, Poisson, OnOff, Pareto, IperfUDP, IperfTCP),
		Count:            cmp.Or(m.Get("count").Int(1, maxSources), 1),
		Rate:             yamlfile.Convert(m.Get("rate"), aqm.ParseRate),
		Start:            m.Get("start").Duration(),
		Stop:             m.Get("stop").PositiveDuration(),
		Size:             cmp.Or(m.Get("size").Int(minSize, maxSize), defaultSize),
		ExponentialSizes: m.Get("sizes").Choice("fixed", "exponential") != "fixed",
		Message:          cmp.Or(m.Get("message").Int(1, 1_000_000), 1),
		GeometricLengths: m.Get("message_lengths").Choice("fixed", "geometric") != "fixed",
	}
	d.flowClasses(m, &f)
	flowPeriods(m, &f)
	flowTransport(m, &f)
	if f.UsesIperf() {
		flowOfIperf(m, &f)
	}

	d.sources += f.Count
	switch start, stop := d.Span(&f); {
	case d.file.Err() != nil:
	case d.names[f.Name]:
		m.Get("name").Fail("two flows have the name %s; rename one", f.Name)
	case f.From == f.To:
		m.Get("to").Fail("the flow goes from a host to itself; name another")
	case !paths.reaches(f.From, f.To):
		m.Get("to").Fail("cannot be reached from %s; join them with links, through routers only", f.From)
	case start >= stop:
		m.Get("start").Fail("the flow would have stopped by then, at %v; start it earlier", stop)
	case d.sources > maxSources:
		m.Get("count").Fail("the flows have more than %d sources together; use fewer", maxSources)
	}
	d.names[f.Name] = true
	d.Flows = append(d.Flows, f)
}

func (d *decoder) host(v yamlfile.Value) string {
	node := d.node(v)
	if !d.isHost[node] {
		v.Fail("is a router; flows run between hosts")
	}
	return node
}

func (d *decoder) flowClasses(m yamlfile.Map, f *Flow) {
	var names []string
	for _, class := range d.Classes {
		names = append(names, class.Name)
	}
	for item := range m.Get("class").Required("gold").List() {
		class := slices.Index(names, item.Text())
		if class < 0 {
			item.Fail("unknown class; %s", yamlfile.Suggest(item.Text(), names))
		} else if slices.Contains(f.Classes, class) {
			item.Fail("listed twice; list each class once")
		}
		f.Classes = append(f.Classes, class)
	}
	if len(f.Classes) == 0 {
		m.Get("class").Fail("names no class; name one")
	}

	f.Shares = slices.Repeat([]float64{1}, len(f.Classes))
	if shares := m.Get("shares"); shares.Present() {
		f.Shares = nil
		for item := range shares.List() {
			f.Shares = append(f.Shares, item.Positive())
		}
		if len(f.Shares) != len(f.Classes) {
			shares.Fail("%d shares for %d classes; give one to each", len(f.Shares), len(f.Classes))
		}
	}
	var total float64
	for _, share := range f.Shares {
		total += share
	}
	for i := range f.Shares {
		f.Shares[i] /= total
	}
}

// flowTransport reads what differs between TCP and the rest.
func flowTransport(m yamlfile.Map, f *Flow) {
	congestion := m.Get("congestion")
	if f.Source != IperfTCP {
		m.Get("rate").Required("15Mbit")
		if congestion.Present() {
			congestion.Warn("has no effect on a %s source; remove it, or use %s", f.Source, IperfTCP)
		}
		return
	}
	f.Congestion = cmp.Or(name(congestion), defaultCongestion)
	if !m.Get("size").Present() {
		f.Size = defaultTCPSize
	}
}

// flowOfIperf refuses what iperf3 cannot send.
func flowOfIperf(m yamlfile.Map, f *Flow) {
	switch {
	case len(f.Classes) > 1:
		m.Get("class").Fail("iperf3 sends in one class; write a flow for each")
	case f.Count > maxIperfStreams:
		m.Get("count").Fail("iperf3 has at most %d streams; use fewer, or several flows", maxIperfStreams)
	case f.ExponentialSizes:
		m.Get("sizes").Fail("iperf3 sends one size; remove it, or use another source")
	case f.Message > 1:
		m.Get("message").Fail("iperf3 sends no messages; remove it, or use another source")
	}
}

func flowPeriods(m yamlfile.Map, f *Flow) {
	period := func(v yamlfile.Value) time.Duration {
		d := cmp.Or(v.PositiveDuration(), defaultPeriod)
		if d < minPeriod || d > maxDuration {
			v.Fail("out of range; use %v to %v", minPeriod, maxDuration)
		}
		if v.Present() && f.Source != OnOff && f.Source != Pareto {
			v.Warn("has no effect on a %s source; remove it, or use onoff or pareto", f.Source)
		}
		return d
	}
	f.Periods.Burst, f.Periods.Idle = period(m.Get("burst")), period(m.Get("idle"))

	switch shape := m.Get("shape"); {
	case f.Source == Pareto:
		if f.Periods.Shape = cmp.Or(shape.Positive(), defaultShape); f.Periods.Shape < 1.01 {
			shape.Fail("the periods would have no mean; use a shape of 1.01 or more, such as 1.5")
		}
	case shape.Present():
		shape.Warn("has no effect on a %s source; remove it, or use pareto", f.Source)
	}
}

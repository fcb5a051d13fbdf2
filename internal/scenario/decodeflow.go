package scenario

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

const (
	maxSources = 200_000

	minSize, defaultSize, maxSize = limit.SmallestFrame, 500, hdr.MaxIPLength

	minPeriod, defaultPeriod = time.Microsecond, 500 * time.Microsecond
	defaultShape             = 1.5

	maxIperfStreams   = 128 // its own limit
	defaultTCPSize    = hdr.EthernetLen + hdr.EthernetMTU
	defaultCongestion = "cubic"
	minTCPSize        = 128 // which leaves some room behind the headers

	defaultPingSize = 98 // as ping(8) sends
	defaultInterval = 100 * time.Millisecond
)

func (d *decoder) flow(item yamlfile.Value, paths *Paths) {
	m := item.Map("name", "from", "to", "class", "shares", "ecn", "source", "count", "rate", "burst", "idle", "shape",
		"start", "stop", "size", "sizes", "message", "message_lengths", "congestion", "bytes", "interval")
	f := Flow{
		Name:             cmp.Or(name(m.Get("name")), fmt.Sprint("flow", len(d.Flows)+1)),
		From:             d.node(m.Get("from")),
		To:               d.node(m.Get("to")),
		ECN:              m.Get("ecn").Bool(),
		Source:           m.Get("source").Choice(Constant, Poisson, OnOff, Pareto, TCP, Ping, IperfUDP, IperfTCP),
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
	if f.UsesIperf() || f.GetsReplies() {
		flowOfOneKind(m, &f)
	}

	d.sources += f.Count
	switch start, stop := d.Span(&f); {
	case d.file.Err() != nil:
	case d.names[f.Name]:
		m.Get("name").Fail("two flows have the name %s; rename one", f.Name)
	case f.From == f.To:
		m.Get("to").Fail("the flow goes from a node to itself; name another")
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

// flowTransport reads what differs between TCP, ping and the rest.
func flowTransport(m yamlfile.Map, f *Flow) {
	for _, only := range []struct{ key, source string }{{"congestion", TCP}, {"bytes", TCP}, {"interval", Ping}} {
		if v := m.Get(only.key); v.Present() && only.source != strings.TrimPrefix(f.Source, "iperf3-") {
			v.Warn("has no effect on a %s source; remove it, or use %s", f.Source, only.source)
		}
	}
	switch {
	case f.IsTCP():
		flowOfTCP(m, f)
	case f.Source == Ping:
		flowOfPing(m, f)
	default:
		m.Get("rate").Required("15Mbit")
	}
}

func flowOfTCP(m yamlfile.Map, f *Flow) {
	f.Congestion = cmp.Or(name(m.Get("congestion")), defaultCongestion)
	f.Size = cmp.Or(m.Get("size").Int(minTCPSize, maxSize), defaultTCPSize)
	f.Bytes = yamlfile.Convert(m.Get("bytes"), config.ParseBytes)
	if f.Bytes != 0 && f.Source == IperfTCP {
		m.Get("bytes").Fail("iperf3 does not tell when the last byte arrived; use source: %s", TCP)
	}
}

func flowOfPing(m yamlfile.Map, f *Flow) {
	if !m.Get("size").Present() {
		f.Size = defaultPingSize
	}
	switch interval := m.Get("interval"); {
	case f.Rate == 0:
		every := cmp.Or(interval.PositiveDuration(), defaultInterval)
		if every < minPeriod || every > time.Minute {
			interval.Fail("out of range; use %v to 60s", minPeriod)
		}
		f.Rate = aqm.Rate(math.Round(float64(8*f.Size*f.Count) / every.Seconds()))
	case interval.Present():
		interval.Fail("the rate already says how often to send; give only one of them")
	}
}

// flowOfOneKind refuses what TCP, ping and iperf3 cannot send.
func flowOfOneKind(m yamlfile.Map, f *Flow) {
	switch {
	case len(f.Classes) > 1:
		m.Get("class").Fail("%s sends in one class; write a flow for each", f.Source)
	case f.UsesIperf() && f.Count > maxIperfStreams:
		m.Get("count").Fail("iperf3 has at most %d streams; use fewer, or several flows", maxIperfStreams)
	case f.ExponentialSizes:
		m.Get("sizes").Fail("%s sends one size; remove it, or use another source", f.Source)
	case f.Message > 1:
		m.Get("message").Fail("%s sends no messages; remove it, or use another source", f.Source)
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

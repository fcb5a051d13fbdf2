package status

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/report/table"
	"github.com/prorata-router/prorata/stats"
)

// A scope is how far back a loss is counted.
type scope int

const (
	atHop scope = iota
	onPath
)

func (c *Class) loss(s scope) *float64  { return [...]*float64{c.Loss, c.PathLoss}[s] }
func (c *Class) ratio(s scope) *float64 { return [...]*float64{c.SignalRatio, c.PathRatio}[s] }
func (p *Port) verdict(s scope) Verdict { return [...]Verdict{p.Verdict, p.PathVerdict}[s] }

// String returns the status for a terminal.
func (s Status) String() string { return s.text(nil) }

func (s Status) text(trends *Trends) string {
	if s.Lab != nil {
		return s.labText(trends)
	}
	var b strings.Builder
	for _, p := range s.Queues() {
		b.WriteString(p.text(trends) + "\n")
	}
	b.WriteString(s.warnings())
	if s.Forwarding != "" {
		fmt.Fprintf(&b, "Forwarding: %s, because %s.\n", s.Forwarding, s.ForwardingReason)
	}
	if s.Forwarding != string(dataplane.ForwardingKernel) {
		fmt.Fprintf(&b, "%d routes, %d neighbours. ", s.Routes, s.Neighbours)
	}
	b.WriteString("Loss, ratio and delay are for the last 10 s.\n")
	return b.String()
}

func (s Status) warnings() string {
	var b strings.Builder
	for _, w := range s.Warnings {
		where := strings.TrimSpace(w.Router + " " + w.Port)
		fmt.Fprintf(&b, "Warning: %s\n", strings.TrimPrefix(where+": "+w.Problem, ": "))
		if w.Remedy != "" {
			fmt.Fprintf(&b, "  remedy: %s\n", w.Remedy)
		}
	}
	return b.String()
}

func (p *Port) text(trends *Trends) string {
	traits := []string{"DOWN", "edge", "not shaped"}
	if p.Up {
		traits[0] = "up"
	}
	if p.Carrier != "" {
		traits[1] = p.Carrier + " carrier"
	}
	if p.shaped() {
		traits[2] = fmt.Sprintf("%s, %s, %s queued", p.rate(), p.Discipline, p.queued())
	}
	text := fmt.Sprintf("%s: %s; %d packets received\n", p.Name, strings.Join(traits, ", "), p.Received)

	text += p.classTable(trends) + p.guarantees("  ") + p.verdicts()
	if drops := p.drops(); drops != "" {
		text += "  drops: " + drops + "\n"
	}
	if p.QdiscDrops > 0 {
		text += fmt.Sprintf("  dropped by the interface's own qdisc: %d\n", p.QdiscDrops)
	}
	return text + p.rules()
}

func (p *Port) rate() string {
	text := p.Rate.String()
	if p.Paused {
		text = "PAUSED"
	}
	if p.FileRate != p.Rate && p.FileRate != 0 {
		text += fmt.Sprintf(" (the file has %v)", p.FileRate)
	}
	return text
}

func (p *Port) queued() string {
	if p.LimitText != "" {
		return fmt.Sprintf("%d (limit %s)", p.Queued, p.LimitText)
	}
	return fmt.Sprintf("%d of %d", p.Queued, p.Limit)
}

func (p *Port) classTable(trends *Trends) string {
	if !slices.ContainsFunc(p.Classes, func(c Class) bool { return c.Arrivals+c.Dropped > 0 }) {
		return ""
	}
	t := table.Table{Labels: 1, Header: []string{
		"  class", "Mbit/s", "delay p50", "p99", "ECN marks", "loss: this hop", "ratio", "end to end", "ratio", "target", "",
	}}
	lines := trends.lines(p, onPath)
	for i, c := range p.Classes {
		t.Rows = append(t.Rows, []string{
			"  " + c.Name, megabits(c.Throughput), milliseconds(c.DelayP50), milliseconds(c.DelayP99), c.marks(),
			percent(c.Loss), ratio(c.SignalRatio), percent(c.PathLoss), ratio(c.PathRatio), ratio(&c.TargetRatio), lines[i],
		})
	}
	return t.String()
}

func (c *Class) marks() string {
	if c.Marking == 0 {
		return "-"
	}
	return percent(&c.Marking)
}

// guarantees returns a line for each, after a prefix.
func (p *Port) guarantees(prefix string) string {
	var b strings.Builder
	for _, c := range p.Classes {
		for _, g := range c.Guarantees {
			if p.Router == "" || c.Arrivals > 0 { // a lab has too many ports to list those that a class never takes
				fmt.Fprintf(&b, "%s%s has %v\n", prefix, c.Name, g)
			}
		}
	}
	return b.String()
}

// verdicts returns the port's verdicts, and what to do about them.
func (p *Port) verdicts() string {
	var verdicts []string
	for s, name := range [...]string{atHop: "this hop", onPath: "end to end"} {
		if v := p.verdict(scope(s)); v != Idle && v != NoVerdict {
			verdicts = append(verdicts, fmt.Sprintf("%s: %s", name, v))
		}
	}
	var b strings.Builder
	for _, line := range slices.Compact([]string{strings.Join(verdicts, "; "), p.noRatioNote(), p.Advice, p.PathAdvice, strings.Join(p.PathNotes, " ")}) {
		if line != "" {
			b.WriteString("  " + line + "\n")
		}
	}
	return b.String()
}

func (p *Port) noRatioNote() string {
	if p.Verdict != NoVerdict {
		return ""
	}
	return p.Discipline + " promises no loss ratio, so there is no verdict."
}

func (p *Port) rules() string {
	var b strings.Builder
	for i, rule := range p.Rules {
		fmt.Fprintf(&b, "  rule %d matched %d packets: %s\n", i, rule.Matched, rule.Rule)
	}
	return b.String()
}

func (p *Port) drops() string {
	var drops []string
	for _, reason := range stats.Reasons() {
		if n := p.Drops[reason.String()]; n > 0 {
			drops = append(drops, fmt.Sprint(reason, " ", n))
		}
	}
	return strings.Join(drops, ", ")
}

func megabits(bitsPerSecond float64) string { return fmt.Sprintf("%.2f", bitsPerSecond/1e6) }

func milliseconds(seconds *float64) string {
	if seconds == nil {
		return "-"
	}
	return fmt.Sprintf("%.1f ms", 1e3**seconds)
}

func percent(x *float64) string {
	if x == nil {
		return "-"
	}
	return fmt.Sprintf("%.2f%%", 100**x)
}

func ratio(x *float64) string {
	if x == nil {
		return "-"
	}
	return fmt.Sprintf("%.2f", *x)
}

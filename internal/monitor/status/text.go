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
	for i := range s.Ports {
		b.WriteString(s.Ports[i].text(trends) + "\n")
	}
	for _, w := range s.Warnings {
		fmt.Fprintf(&b, "Warning: %s\n  remedy: %s\n", strings.TrimPrefix(w.Port+": "+w.Problem, ": "), w.Remedy)
	}
	if s.Forwarding != "" {
		fmt.Fprintf(&b, "Forwarding: %s, because %s.\n", s.Forwarding, s.ForwardingReason)
	}
	if s.Forwarding != string(dataplane.ForwardingKernel) {
		fmt.Fprintf(&b, "%d routes, %d neighbours. ", s.Routes, s.Neighbours)
	}
	b.WriteString("Loss and ratio are for the last 10 s.\n")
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
	if p.Rate != 0 {
		traits[2] = fmt.Sprintf("%v, %s, %d of %d queued", p.Rate, p.Discipline, p.Queued, p.Limit)
	}
	text := fmt.Sprintf("%s: %s; %d packets received\n", p.Name, strings.Join(traits, ", "), p.Received)

	t := table.Table{Header: []string{"  class", "Mbit/s", "sent", "dropped", "marked", "loss here", "ratio", "loss so far", "ratio", "target", ""}, Labels: 1}
	lines := trends.lines(p, onPath)
	for i, c := range p.Classes {
		t.Rows = append(t.Rows, []string{
			"  " + c.Name, megabits(c.Throughput), fmt.Sprint(c.Sent), fmt.Sprint(c.Dropped), fmt.Sprint(c.Marked),
			percent(c.Loss), ratio(c.SignalRatio), percent(c.PathLoss), ratio(c.PathRatio), ratio(&c.TargetRatio), lines[i],
		})
	}
	text += t.String()

	if p.Verdict != Idle {
		text += fmt.Sprintf("  here: %s; so far: %s\n", p.Verdict, p.PathVerdict)
	}
	if drops := p.drops(); drops != "" {
		text += "  drops: " + drops + "\n"
	}
	if p.QdiscDrops > 0 {
		text += fmt.Sprintf("  dropped by the interface's own qdisc: %d\n", p.QdiscDrops)
	}
	text += p.rules()
	if len(p.PathNotes) > 0 {
		text += "  " + strings.Join(p.PathNotes, " ") + "\n"
	}
	if p.Infeasible {
		text += "  The target cannot be met: a class would have to lose more than it has.\n"
	}
	return text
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

// labText gives a port one row, so that a lab fits a screen.
func (s Status) labText(trends *Trends) string {
	var exits, hops []*Port
	var drops, notes []string
	for _, router := range s.Lab.Routers {
		if router.Error != "" {
			notes = append(notes, fmt.Sprintf("Router %s does not answer: %s\n", router.Name, router.Error))
		}
	}
	for i := range s.Ports {
		p := &s.Ports[i]
		if p.Verdict != Idle && slices.Contains(s.Lab.Hosts, p.Peer) {
			exits = append(exits, p)
			for _, note := range p.PathNotes {
				notes = append(notes, fmt.Sprintf("To %s: %s\n", p.Peer, note))
			}
		}
		if p.Verdict != Idle && (p.Rate != 0 || p.Verdict != NoLoss) {
			hops = append(hops, p)
		}
		if len(p.Drops) > 0 {
			drops = append(drops, fmt.Sprintf("Drops at %s %s: %s\n", p.Router, p.Name, p.drops()))
		}
		if !p.Up {
			notes = append(notes, fmt.Sprintf("Port %s of %s is DOWN.\n", p.Name, p.Router))
		}
	}

	heading := fmt.Sprintf("Lab %s. Loss and ratio are for the last 10 s.\n", s.Lab.Name)
	if len(exits)+len(hops) == 0 {
		heading += "No traffic.\n"
	}
	parts := []string{heading, overview(exits, onPath, trends), overview(hops, atHop, trends), strings.Join(drops, ""), strings.Join(notes, "")}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "\n")
}

// overview tabulates ports, with a column for each class.
func overview(ports []*Port, s scope, trends *Trends) string {
	if len(ports) == 0 {
		return ""
	}
	var names []string
	for _, p := range ports {
		for _, c := range p.Classes {
			if c.Loss != nil && !slices.Contains(names, c.Name) {
				names = append(names, c.Name)
			}
		}
	}
	title := [...]string{atHop: "hop by hop", onPath: "end to end"}[s]
	t := table.Table{Header: slices.Concat([]string{title, ""}, names, []string{"ratio", "target", "Mbit/s", "queue"}), Labels: 2}

	for _, p := range ports {
		row := make([]string, len(t.Header))
		below := slices.Clone(row)
		row[0], row[1] = p.Router+" > "+p.Peer, string(p.verdict(s))
		lines := trends.lines(p, s)
		for i, c := range p.Classes {
			if column := slices.Index(names, c.Name); column >= 0 {
				row[t.Labels+column], below[t.Labels+column] = percent(c.loss(s)), lines[i]
			}
		}
		copy(row[t.Labels+len(names):], p.summary(s))

		if t.Rows = append(t.Rows, row); trends != nil {
			t.Rows = append(t.Rows, below)
		}
	}
	return t.String()
}

// summary returns the cells of a port's ratio, target, throughput and queue.
func (p *Port) summary(s scope) []string {
	var ratios, targets []string
	var throughput float64
	for _, c := range p.Classes {
		throughput += c.Throughput
		if c.ratio(s) != nil {
			ratios = append(ratios, fmt.Sprintf("%.2f", *c.ratio(s)))
		}
		if c.Loss != nil {
			targets = append(targets, fmt.Sprintf("%.3g", c.TargetRatio))
		}
	}
	cells := []string{"-", strings.Join(targets, ":"), megabits(throughput), "-"}
	if len(ratios) > 1 {
		cells[0] = strings.Join(ratios, ":")
	}
	if p.Rate != 0 {
		cells[3] = fmt.Sprint(p.Queued, "/", p.Limit)
	}
	return cells
}

func megabits(bitsPerSecond float64) string { return fmt.Sprintf("%.2f", bitsPerSecond/1e6) }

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

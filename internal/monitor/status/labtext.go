package status

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/internal/report/table"
)

// mostClassColumns is how many classes fit side by side in a terminal.
const mostClassColumns = 5

// labText gives a port one row in each table, so that a lab fits a screen.
func (s Status) labText(trends *Trends) string {
	var exits, hops []*Port
	for i := range s.Ports {
		p := &s.Ports[i]
		if p.Verdict != Idle && s.Lab.isExit(p) {
			exits = append(exits, p)
		}
		if p.Verdict != Idle && (p.shaped() || p.Verdict != NoLoss) {
			hops = append(hops, p)
		}
	}

	heading := fmt.Sprintf("Lab %s.%s Loss, ratio and delay are for the last 10 s.\n", s.Lab.Name, s.Lab.forwarding())
	if len(exits)+len(hops) == 0 {
		heading += "No traffic.\n"
	}
	parts := []string{
		heading, overview(exits, onPath, trends), overview(hops, atHop, trends), queues(hops),
		s.labDrops(), labNotes(exits, hops), s.labFaults() + s.warnings(),
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "\n")
}

// forwarding returns a sentence on the ways that the routers use.
func (l *Lab) forwarding() string {
	var ways []string
	for _, router := range l.Routers {
		if router.Forwarding != "" && !slices.Contains(ways, router.Forwarding) {
			ways = append(ways, router.Forwarding)
		}
	}
	if len(ways) == 0 {
		return ""
	}
	return " Forwarding: " + strings.Join(ways, " and ") + "."
}

// label names a lab's port by its link.
func (p *Port) label() string {
	if p.Peer == p.Router {
		return p.Router + " itself"
	}
	return p.Router + " > " + p.Peer
}

func (s Status) labDrops() string {
	var b strings.Builder
	for i := range s.Ports {
		if p := &s.Ports[i]; len(p.Drops) > 0 {
			fmt.Fprintf(&b, "Drops at %s: %s\n", p.label(), p.drops())
		}
	}
	return b.String()
}

// labNotes has the guarantees, and what to do. It gives the same advice only once.
func labNotes(exits, hops []*Port) string {
	var b strings.Builder
	var advice []string
	places := map[string][]string{}
	advise := func(p *Port, text string) {
		if text == "" || slices.Contains(places[text], p.label()) {
			return
		}
		if places[text] == nil {
			advice = append(advice, text)
		}
		places[text] = append(places[text], p.label())
	}

	for _, p := range hops {
		b.WriteString(p.guarantees(p.label() + ": "))
		advise(p, p.Advice)
		advise(p, p.noRatioNote())
	}
	for _, p := range exits {
		advise(p, strings.TrimSpace(strings.Join(p.PathNotes, " ")+" "+p.PathAdvice))
	}
	for _, text := range advice {
		fmt.Fprintf(&b, "%s: %s\n", strings.Join(places[text], ", "), text)
	}
	return b.String()
}

func (s Status) labFaults() string {
	var b strings.Builder
	for _, router := range s.Lab.Routers {
		if router.Error != "" {
			fmt.Fprintf(&b, "Router %s does not answer: %s\n", router.Name, router.Error)
		}
	}
	for _, p := range s.Ports {
		if !p.Up {
			fmt.Fprintf(&b, "Port %s of %s is DOWN.\n", p.Name, p.Router)
		}
	}
	return b.String()
}

// busyClassNames returns the classes that have traffic on any of the ports, in the file's order.
func busyClassNames(ports []*Port) (names []string) {
	busy := map[string]bool{}
	for _, p := range ports {
		for _, c := range p.Classes {
			if busy[c.Name] = busy[c.Name] || c.Loss != nil; !slices.Contains(names, c.Name) {
				names = append(names, c.Name)
			}
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return !busy[name] })
}

// overview tabulates the ports' loss, with a column for each class.
func overview(ports []*Port, s scope, trends *Trends) string {
	if len(ports) == 0 {
		return ""
	}
	names := busyClassNames(ports)
	title := [...]string{atHop: "hop by hop", onPath: "end to end"}[s]
	if len(names) > mostClassColumns {
		return overviewInRows(title, ports, s, trends)
	}
	t := table.Table{Header: slices.Concat([]string{title, ""}, names, []string{"ratio", "target", "Mbit/s"}), Labels: 2}

	for _, p := range ports {
		row := make([]string, len(t.Header))
		below := slices.Clone(row)
		row[0], row[1] = p.label(), string(p.verdict(s))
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

// overviewInRows is overview with a row for each class.
func overviewInRows(title string, ports []*Port, s scope, trends *Trends) string {
	t := table.Table{Header: []string{title, "", "class", "loss", "ratio", "target", ""}, Labels: 3}
	for _, p := range ports {
		label, verdict, lines := p.label(), string(p.verdict(s)), trends.lines(p, s)
		for i, c := range p.Classes {
			if c.Loss != nil {
				t.Rows = append(t.Rows, []string{label, verdict, c.Name, percent(c.loss(s)), ratio(c.ratio(s)), ratio(&c.TargetRatio), lines[i]})
				label, verdict = "", ""
			}
		}
	}
	return t.String()
}

// summary returns the cells of a port's ratio, target and throughput.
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
	cells := []string{"-", "-", megabits(throughput)}
	if len(ratios) > 1 {
		cells[0] = strings.Join(ratios, ":")
	}
	if len(targets) > 1 {
		cells[1] = strings.Join(targets, ":")
	}
	return cells
}

// queues tabulates each class with traffic at each port with a rate.
func queues(ports []*Port) string {
	t := table.Table{Header: []string{"queue", "class", "Mbit/s", "delay p50", "p99", "ECN marks", "queued"}, Labels: 2}
	for _, p := range ports {
		label, queued := p.label(), p.queued()
		for _, c := range p.Classes {
			if p.shaped() && c.DelayP50 != nil {
				t.Rows = append(t.Rows, []string{label, c.Name, megabits(c.Throughput), milliseconds(c.DelayP50), milliseconds(c.DelayP99), c.marks(), queued})
				label, queued = "", ""
			}
		}
	}
	if len(t.Rows) == 0 {
		return ""
	}
	return t.String()
}

package report

import (
	"cmp"
	"fmt"
	"image/color"
	"io"
	"math"
	"math/cmplx"
	"slices"
	"strings"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/prorata-router/prorata/internal/report/graph"
	"github.com/prorata-router/prorata/internal/scenario"
)

// maxDrawnNodes is how many nodes a drawing can show apart.
const maxDrawnNodes = 64

// These lengths are in points.
const (
	nodeHeight, longestNodeName = 16, 90
	edgeTextSize                = 8
)

// A topology is a drawing of a scenario's network, with the load on its links.
type topology struct {
	summary   *Summary
	subtitle  string
	footnotes []string
	nodes     []drawnNode
	edges     []drawnEdge
	extent    vg.Rectangle
}

type drawnNode struct {
	name   string
	router bool
	at     vg.Point
	width  vg.Length
}

type drawnEdge struct {
	hop      scenario.Hop
	from, to int // in the nodes
}

// newTopology leaves out the hosts of a large network, and returns nil if that is not enough.
func newTopology(s *Summary, subtitle string) *topology {
	t := &topology{summary: s, subtitle: subtitle, footnotes: []string{
		"Routers are shaded. Beside a link are its rate, its delay, and how much of the rate was used.",
		"A thick link dropped or marked packets.",
	}}
	names := slices.Concat(s.scenario.Hosts, s.scenario.Routers)
	if len(names) > maxDrawnNodes {
		names, t.footnotes = s.scenario.Routers, append(t.footnotes, fmt.Sprintf("The %d hosts are left out.", len(s.scenario.Hosts)))
	}
	if len(names) > maxDrawnNodes || len(names) == 0 {
		return nil
	}
	if slices.ContainsFunc(s.scenario.Events, func(e scenario.Event) bool { return e.Down != nil }) {
		t.footnotes[1] += " A dashed one was down at some time."
	}

	for _, name := range names {
		short := shorten(name, smallSize, longestNodeName)
		t.nodes = append(t.nodes, drawnNode{name: short, router: slices.Contains(s.scenario.Routers, name), width: max(textWidth(short, smallSize)+10, 22)})
	}
	for hop := range s.scenario.Hops() {
		if e := (drawnEdge{hop, slices.Index(names, hop.From), slices.Index(names, hop.To)}); e.from >= 0 && e.to >= 0 {
			t.edges = append(t.edges, e)
		}
	}
	t.place()
	return t
}

// place gives each link the length that its text needs, and then spreads the nodes out until
// no link is much shorter than that and no two nodes overlap.
func (t *topology) place() {
	var edges []graph.Edge
	for _, e := range t.edges {
		var widest vg.Length
		above, below := t.describe(e.hop)
		for _, line := range append(above, below) {
			widest = max(widest, textWidth(line, edgeTextSize))
		}
		edges = append(edges, graph.Edge{From: e.from, To: e.to, Length: float64(widest + (t.nodes[e.from].width+t.nodes[e.to].width)/2 + 30)})
	}
	positions := graph.Place(len(t.nodes), edges)

	const mostSpread = 4
	spread := 1.0
	for _, e := range edges {
		spread = max(spread, (e.Length-20)/cmplx.Abs(positions[e.From]-positions[e.To]))
	}
	for i, a := range t.nodes {
		for j, b := range t.nodes[:i] {
			apart := positions[i] - positions[j]
			spread = max(spread, min(float64(a.width+b.width+8)/2/math.Abs(real(apart)), (nodeHeight+4)/math.Abs(imag(apart))))
		}
	}
	for i, p := range positions {
		n := &t.nodes[i]
		n.at = vg.Point{X: vg.Length(real(p)), Y: vg.Length(imag(p))}.Scale(vg.Length(min(spread, mostSpread)))
		t.extent.Min = vg.Point{X: min(t.extent.Min.X, n.at.X-n.width/2), Y: min(t.extent.Min.Y, n.at.Y-2*lineHeight)}
		t.extent.Max = vg.Point{X: max(t.extent.Max.X, n.at.X+n.width/2), Y: max(t.extent.Max.Y, n.at.Y+2*lineHeight)}
	}
}

// describe returns the text above a link and below it, for a hop that is drawn from left to right.
func (t *topology) describe(hop scenario.Hop) (above []string, below string) {
	var loads []string
	there, back := linkText(t.summary.scenario.Links[hop.Link]), linkText(t.summary.scenario.Links[hop.Back])
	if above = []string{there}; there != back {
		above = []string{"→ " + cmp.Or(there, "no limit"), "← " + cmp.Or(back, "no limit")}
	}
	for i, direction := range []scenario.Hop{hop, hop.Reverse()} {
		if link, measured := t.summary.linkAt[direction]; measured {
			loads = append(loads, fmt.Sprintf("%s %.0f%%", []string{"→", "←"}[i], 100*t.summary.Links[link].Utilisation))
		}
	}
	return above, strings.Join(loads, ", ")
}

func linkText(l scenario.Link) string {
	var parts []string
	if l.Rate != 0 {
		parts = append(parts, fmt.Sprintf("%g Mbit/s", float64(l.Rate)/1e6))
	}
	if l.Delay != 0 {
		parts = append(parts, fmt.Sprintf("%.6g ms", 1e3*l.Delay.Seconds()))
	}
	if l.Loss != 0 {
		parts = append(parts, fmt.Sprintf("%.4g%% loss", 100*l.Loss))
	}
	return strings.Join(parts, ", ")
}

func (t *topology) caption() string { return "Topology" }

func (t *topology) size() vg.Point {
	const narrowest = 400 // for the footnotes
	return vg.Point{
		X: max(t.extent.Size().X, narrowest) + 2*margin,
		Y: t.extent.Size().Y + headingHeight(t.subtitle) + footnotesHeight(t.footnotes) + 2*margin,
	}
}

func (t *topology) draw(c draw.Canvas) {
	c = drawFootnotes(drawHeading(c, t.caption(), t.subtitle), t.footnotes)
	c.Push()
	defer c.Pop()
	c.Translate(c.Center().Sub(t.extent.Min.Add(t.extent.Max).Scale(0.5)))

	for _, e := range t.edges {
		t.drawEdge(c, e)
	}
	for _, n := range t.nodes {
		x, y, fill := n.width/2, vg.Length(nodeHeight/2), color.Color(color.White)
		if n.router {
			fill = lightGrey
		}
		var box []vg.Point
		for _, corner := range []vg.Point{{Y: y}, {X: x, Y: y}, {X: x, Y: -y}, {X: -x, Y: -y}, {X: -x, Y: y}, {Y: y}} {
			box = append(box, n.at.Add(corner))
		}
		c.FillPolygon(fill, box)
		c.StrokeLines(draw.LineStyle{Color: color.Black, Width: 0.7}, box)
		c.FillText(centred(smallSize), n.at, n.name)
	}
}

func (t *topology) drawEdge(c draw.Canvas, e drawnEdge) {
	left, right, hop := t.nodes[e.from], t.nodes[e.to], e.hop
	if left.at.X > right.at.X {
		left, right, hop = right, left, hop.Reverse()
	}
	line := draw.LineStyle{Color: grey, Width: 0.8}
	for _, direction := range []scenario.Hop{hop, hop.Reverse()} {
		if link, measured := t.summary.linkAt[direction]; measured && t.summary.Links[link].signals > 0 {
			line.Color, line.Width = color.Black, 2.5
		}
		if slices.ContainsFunc(t.summary.scenario.Events, func(e scenario.Event) bool { return e.Hop == direction && e.Down != nil && *e.Down }) {
			line.Dashes = []vg.Length{5, 3}
		}
	}
	c.StrokeLines(line, []vg.Point{left.at, right.at})

	// The text runs along the link, in the middle of the part that the nodes leave free.
	along := right.at.Sub(left.at)
	angle := math.Atan2(float64(along.Y), float64(along.X))
	shift := (left.width - right.width) / 4 * vg.Length(math.Cos(angle))
	c.Push()
	defer c.Pop()
	c.Translate(left.at.Add(along.Scale(0.5)))
	c.Rotate(angle)
	above, below := t.describe(hop)
	for i, text := range above {
		c.FillText(centred(edgeTextSize), vg.Point{X: shift, Y: 7 + 9*vg.Length(len(above)-1-i)}, text)
	}
	c.FillText(centred(edgeTextSize), vg.Point{X: shift, Y: -7}, below)
}

// writeCSV writes a row for each direction of each link.
func (t *topology) writeCSV(w io.Writer) error {
	var records []record
	for there := range t.summary.scenario.Hops() {
		for _, hop := range []scenario.Hop{there, there.Reverse()} {
			link, used, loss := t.summary.scenario.Links[hop.Link], math.NaN(), math.NaN()
			if i, measured := t.summary.linkAt[hop]; measured {
				used, loss = t.summary.Links[i].Utilisation, t.summary.Links[i].Loss
			}
			var row record
			row.text("from", hop.From)
			row.text("to", hop.To)
			row.number("rate_bits_per_second", ifTrue(link.Rate != 0, float64(link.Rate)))
			row.number("delay_seconds", link.Delay.Seconds())
			row.number("random_loss", link.Loss)
			row.number("utilisation", used)
			row.number("loss", loss)
			records = append(records, row)
		}
	}
	return writeRecords(w, slices.Values(records))
}

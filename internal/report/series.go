package report

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/prorata-router/prorata/internal/report/palette"
)

// A Series is points in one colour. A point with a NaN leaves a gap.
type Series struct {
	Name     string
	Unlisted bool // the legend leaves it out
	Colour   int  // in the palette, or Grey
	Style    Style
	Variant  int // series of one colour differ by this, in their dashes and the shape of their dots
	Points   []Point
}

// A Point has the half-widths of its confidence intervals, if they are not zero.
type Point struct{ X, Y, Error, XError float64 }

// A Style is how a series is drawn.
type Style int

// The styles.
const (
	Line Style = iota // with its intervals as a band
	Dots
	LineAndDots
	Dashed
	Levels // a short dashed line through each point, for targets among categories
	Pale   // a broad line, for others to be seen against
	PaleDots
	Swatch // only a colour, for a legend
)

// Grey is the colour of a series that belongs to no class.
const Grey = -1

// lineVariants are the dashes of each variant. None looks like a target's.
var lineVariants = [][]vg.Length{nil, {1.3, 1.7}, {9, 2, 1.3, 2}, {12, 2}}

// Add adds a point.
func (s *Series) Add(x, y float64) { s.Points = append(s.Points, Point{X: x, Y: y}) }

func (p Point) known() bool {
	sum := p.X + p.Y + p.Error + p.XError
	return !math.IsNaN(sum) && !math.IsInf(sum, 0)
}

func (s Series) empty() bool { return !slices.ContainsFunc(s.Points, Point.known) }

// stretches returns the runs of points between the gaps.
func (s Series) stretches() (stretches [][]Point) {
	start := 0
	for i := range len(s.Points) + 1 {
		if i == len(s.Points) || !s.Points[i].known() {
			if i > start {
				stretches = append(stretches, s.Points[start:i])
			}
			start = i + 1
		}
	}
	return stretches
}

// colour returns the series' colour, with an opacity from 0 to 1.
func (s Series) colour(opacity float64) color.Color {
	c := color.RGBAModel.Convert(grey).(color.RGBA)
	if s.Colour != Grey {
		c = palette.Colour(s.Colour)
	}
	return color.NRGBA{R: c.R, G: c.G, B: c.B, A: uint8(0xFF * opacity)}
}

const paleOpacity = 0.3

func (s Series) line() draw.LineStyle {
	switch s.Style {
	case Dashed, Levels:
		return draw.LineStyle{Color: s.colour(1), Width: 0.9, Dashes: []vg.Length{4, 3}}
	case Swatch:
		return draw.LineStyle{Color: s.colour(1), Width: 7}
	case Pale:
		return draw.LineStyle{Color: s.colour(paleOpacity), Width: 4}
	default:
		return draw.LineStyle{Color: s.colour(1), Width: 1.3, Dashes: lineVariants[s.Variant%len(lineVariants)]}
	}
}

func (s Series) hasLine() bool { return s.Style != Dots && s.Style != PaleDots && s.Style != Levels }

func (s Series) hasDots() bool {
	return s.Style == Dots || s.Style == PaleDots || s.Style == LineAndDots
}

// Plot implements [plot.Plotter].
func (s Series) Plot(c draw.Canvas, chart *plot.Plot) {
	x, y := chart.Transforms(&c)
	for _, stretch := range s.stretches() {
		var line []vg.Point
		for _, p := range stretch {
			at := vg.Point{X: x(p.X), Y: y(p.Y)}
			switch line = append(line, at); {
			case s.Style == Levels:
				c.StrokeLine2(s.line(), x(p.X-0.4), at.Y, x(p.X+0.4), at.Y)
			case s.hasDots() || len(stretch) == 1 && s.Style != Dashed:
				s.drawDot(c, at)
			}
		}
		if s.hasLine() && len(line) > 1 {
			c.StrokeLines(s.line(), line)
		}
	}
}

// drawKey draws a sample of the series from a point to the right.
func (s Series) drawKey(c draw.Canvas, at vg.Point, length vg.Length) {
	if s.hasLine() || s.Style == Levels {
		c.StrokeLine2(s.line(), at.X, at.Y, at.X+length, at.Y)
	}
	if s.hasDots() {
		s.drawDot(c, at.Add(vg.Point{X: length / 2}))
	}
}

// shapes are regular polygons, or stars if every second corner is nearer to the centre.
var shapes = []struct {
	corners             int
	turn, radius, inner float64
}{
	{corners: 20, radius: 1, inner: 1},
	{corners: 3, turn: math.Pi / 2, radius: 1.45, inner: 1},
	{corners: 4, turn: math.Pi / 4, radius: 1.25, inner: 1},
	{corners: 4, radius: 1.35, inner: 1},
	{corners: 3, turn: -math.Pi / 2, radius: 1.45, inner: 1},
	{corners: 10, turn: math.Pi / 2, radius: 1.6, inner: 0.45},
	{corners: 3, radius: 1.45, inner: 1},
	{corners: 8, turn: math.Pi / 4, radius: 1.6, inner: 0.35},
}

// drawDot makes every second shape hollow. When the shapes run out, it uses them again the other way round.
func (s Series) drawDot(c draw.Canvas, at vg.Point) {
	shape, hollow := shapes[s.Variant%len(shapes)], (s.Variant+s.Variant/len(shapes))%2 == 1
	size, opacity := 2.7, 1.0
	switch {
	case s.Style == Pale || s.Style == PaleDots:
		hollow, size, opacity = false, 5, paleOpacity
	case s.Style == Line:
		size = 1.3
	case len(s.Points) > 40:
		size = 1.8
	}

	var corners []vg.Point
	for i := range shape.corners + 2 { // the outline goes past its start, to join up there
		radius := size * shape.radius
		if i%2 == 1 {
			radius *= shape.inner
		}
		sin, cos := math.Sincos(shape.turn + 2*math.Pi*float64(i)/float64(shape.corners))
		corners = append(corners, at.Add(vg.Point{X: vg.Length(radius * cos), Y: vg.Length(radius * sin)}))
	}
	if hollow {
		c.StrokeLines(draw.LineStyle{Color: s.colour(opacity), Width: 1}, corners)
	} else {
		c.FillPolygon(s.colour(opacity), corners[:shape.corners])
	}
}

// intervals draws the confidence intervals of a series: a band for a line, and bars for dots.
type intervals struct{ series Series }

// Plot implements [plot.Plotter].
func (i intervals) Plot(c draw.Canvas, chart *plot.Plot) {
	s := i.series
	x, y := chart.Transforms(&c)
	bar := draw.LineStyle{Color: s.colour(1), Width: 0.7}
	const serif = 2

	for _, stretch := range s.stretches() {
		var upper, lower []vg.Point
		for _, p := range stretch {
			top, bottom := vg.Point{X: x(p.X), Y: y(p.Y + p.Error)}, vg.Point{X: x(p.X), Y: y(max(p.Y-p.Error, chart.Y.Min))}
			upper, lower = append(upper, top), append(lower, bottom)
			if p.Error != 0 && (s.Style == Dots || s.Style == LineAndDots) {
				c.StrokeLines(bar, []vg.Point{top, bottom},
					[]vg.Point{{X: top.X - serif, Y: top.Y}, {X: top.X + serif, Y: top.Y}},
					[]vg.Point{{X: top.X - serif, Y: bottom.Y}, {X: top.X + serif, Y: bottom.Y}})
			}
			if p.XError != 0 && s.Style == Dots {
				c.StrokeLine2(bar, x(max(p.X-p.XError, chart.X.Min)), y(p.Y), x(p.X+p.XError), y(p.Y))
			}
		}
		if s.Style == Line && !slices.Equal(upper, lower) {
			slices.Reverse(lower)
			c.FillPolygon(s.colour(0.15), append(upper, lower...))
		}
	}
}

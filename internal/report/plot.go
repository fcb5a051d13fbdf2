package report

import (
	"bytes"
	"image/color"
	"math"
	"regexp"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A Plot is some series on two linear axes.
type Plot struct {
	Title, X, Y string
	Categories  []string // if any, the names of 0, 1, 2, ... on the x axis
	Series      []Series
	FloatY      bool // the y axis need not include zero
}

// A Series is points in one colour. Those with a NaN are left out.
type Series struct {
	Name   string // for the legend; none leaves it out
	Colour int
	Style  Style
	Points []Point
}

// A Point has an error bar if Error is not zero.
type Point struct{ X, Y, Error float64 }

// A Style is how a series is drawn.
type Style int

// The styles.
const (
	Line Style = iota
	Dots
	LineAndDots
	Dashed
	Pale // a broad line, for others to be seen against
)

// Grey is the colour of what a series is compared with.
const Grey = -1

var grey = color.Gray{Y: 0x77}

// palette is Okabe and Ito's, which the colour-blind can tell apart, with its
// yellow darkened.
var palette = []color.RGBA{
	{0x00, 0x72, 0xB2, 0xFF},
	{0xE6, 0x9F, 0x00, 0xFF},
	{0x00, 0x9E, 0x73, 0xFF},
	{0xD5, 0x5E, 0x00, 0xFF},
	{0xCC, 0x79, 0xA7, 0xFF},
	{0x56, 0xB4, 0xE9, 0xFF},
	{0x99, 0x8F, 0x00, 0xFF},
	{0x00, 0x00, 0x00, 0xFF},
}

// Add adds a point.
func (s *Series) Add(x, y float64) { s.Points = append(s.Points, Point{X: x, Y: y}) }

type points []Point

func (p points) Len() int                        { return len(p) }
func (p points) XY(i int) (float64, float64)     { return p[i].X, p[i].Y }
func (p points) YError(i int) (float64, float64) { return p[i].Error, p[i].Error }

const (
	plotWidth, plotHeight = 440, 250 // in points
	margin                = 8
	paleWidth             = 4
)

// SVG draws the plot, with its legend to the right.
func (p Plot) SVG() ([]byte, error) {
	chart, legend := p.frame(), plot.NewLegend()
	legend.TextStyle.Font, legend.Top, legend.Left, legend.Padding = sans(9), true, true, 3

	for _, series := range p.Series {
		marks, err := series.draw(chart)
		if err != nil {
			return nil, err
		}
		if series.Name != "" && len(marks) > 0 {
			legend.Add(series.Name, marks...)
		}
	}
	p.pad(chart)

	canvas := vgsvg.New(plotWidth, plotHeight)
	whole := draw.New(canvas)
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	inside := draw.Crop(whole, margin, -margin, margin, -margin)
	legendWidth := min(legend.Rectangle(inside).Size().X, plotWidth/3)
	chart.Draw(draw.Crop(inside, 0, -legendWidth-margin, 0, 0))
	legend.Draw(draw.Crop(inside, inside.Size().X-legendWidth, 0, 0, -20))

	var svg bytes.Buffer
	_, err := canvas.WriteTo(&svg)
	return tidy(svg.Bytes()), err
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func (p Plot) frame() *plot.Plot {
	chart := plot.New()
	chart.Title.Text, chart.Title.TextStyle.Font, chart.Title.Padding = p.Title, sans(11), 8
	chart.X.Label.Text, chart.Y.Label.Text = p.X, p.Y
	for _, axis := range []*plot.Axis{&chart.X, &chart.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font, axis.Label.Padding = sans(10), sans(9), 4
		axis.Tick.Marker, axis.Tick.Length = plot.TickerFunc(roundTicks), 4
	}
	if len(p.Categories) > 0 {
		var ticks plot.ConstantTicks
		for i, name := range p.Categories {
			ticks = append(ticks, plot.Tick{Value: float64(i), Label: name})
		}
		chart.X.Tick.Marker = ticks
	}

	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xE4}
	chart.Add(grid)
	return chart
}

// pad leaves room around the data.
func (p Plot) pad(chart *plot.Plot) {
	if chart.Y.Min > chart.Y.Max {
		chart.X.Min, chart.X.Max, chart.Y.Min, chart.Y.Max = 0, 1, 0, 1
	}
	if len(p.Categories) > 0 {
		chart.X.Min, chart.X.Max = -0.5, float64(len(p.Categories))-0.5
	}
	if p.FloatY {
		chart.Y.Min -= 0.08 * (chart.Y.Max - chart.Y.Min)
	} else {
		chart.Y.Min = min(chart.Y.Min, 0)
	}
	if chart.Y.Max += 0.08 * (chart.Y.Max - chart.Y.Min); chart.Y.Max == chart.Y.Min {
		chart.Y.Max++
	}
}

// roundTicks marks about six multiples of 1, 2 or 5 times a power of ten.
func roundTicks(least, most float64) (ticks []plot.Tick) {
	step := math.Pow(10, math.Floor(math.Log10((most-least)/8)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (most-least)/step > 8 {
			step *= factor
		}
	}
	decimals := max(int(-math.Floor(math.Log10(step)+1e-9)), 0)
	for i := math.Ceil(least/step - 1e-9); i*step <= most+step*1e-9 && len(ticks) < 10; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: strconv.FormatFloat(i*step+0, 'f', decimals, 64)})
	}
	return ticks
}

// draw adds the series to a chart, and returns its marks for the legend.
func (s Series) draw(chart *plot.Plot) (marks []plot.Thumbnailer, err error) {
	var data points
	bars := false
	for _, p := range s.Points {
		if sum := p.X + p.Y + p.Error; !math.IsNaN(sum) && !math.IsInf(sum, 0) {
			data, bars = append(data, p), bars || p.Error != 0
		}
	}
	if s.Style == Pale && len(s.Points) == 0 { // a key to the others
		return []plot.Thumbnailer{&plotter.Line{LineStyle: draw.LineStyle{Color: pale(grey), Width: paleWidth}}}, nil
	}
	if len(data) == 0 {
		return nil, nil
	}
	line, dots, err := plotter.NewLinePoints(data)
	if err != nil {
		return nil, err
	}

	var colour color.Color = grey
	if s.Colour != Grey {
		colour = palette[s.Colour%len(palette)]
	}
	line.Color, line.Width = colour, 1.3
	dots.Color, dots.Shape, dots.Radius = colour, draw.CircleGlyph{}, 2.6
	if len(data) > 40 {
		dots.Radius = 1.4
	}
	if s.Style == Dashed {
		line.Dashes, line.Width = []vg.Length{4, 3}, 1
	}

	if s.Style == Pale {
		line.Color, line.Width, bars = pale(colour), paleWidth, false
	}

	if s.Style != Dots {
		chart.Add(line)
		marks = append(marks, line)
	}
	if s.Style == Dots || s.Style == LineAndDots {
		chart.Add(dots)
		marks = append(marks, dots)
	}
	if bars {
		errorBars, err := plotter.NewYErrorBars(data)
		if err != nil {
			return nil, err
		}
		errorBars.Color = colour
		chart.Add(errorBars)
	}
	return marks, nil
}

// pale mixes a colour with twice as much white.
func pale(c color.Color) color.Color {
	r, g, b, _ := c.RGBA()
	mix := func(x uint32) uint16 { return uint16((x + 2*0xFFFF) / 3) }
	return color.RGBA64{R: mix(r), G: mix(g), B: mix(b), A: 0xFFFF}
}

var svgPreamble = regexp.MustCompile(`(?s)^.*?<svg`)

// tidy makes the library's output fit to embed, and to show without its font.
func tidy(svg []byte) []byte {
	svg = svgPreamble.ReplaceAll(svg, []byte("<svg"))
	return bytes.ReplaceAll(svg, []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,sans-serif"))
}

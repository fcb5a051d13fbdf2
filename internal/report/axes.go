package report

import (
	"math"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// chart returns the plot's axes, with its events and series on them.
func (p Plot) chart() *plot.Plot {
	chart := plot.New()
	chart.BackgroundColor = nil
	chart.X.Label.Text, chart.Y.Label.Text = shorten(p.X, labelSize, chartWidth-50), p.Y
	for _, axis := range []*plot.Axis{&chart.X, &chart.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font, axis.Label.Padding = lettering(labelSize).Font, lettering(smallSize).Font, 4
		axis.Tick.Marker, axis.Tick.Length = plot.TickerFunc(roundTicks), 4
	}
	p.setRanges(&chart.X, &chart.Y)
	if p.LogX {
		chart.X.Scale, chart.X.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	}
	if len(p.Categories) > 0 {
		p.nameCategories(&chart.X)
	}

	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, lightGrey
	chart.Add(grid)
	for _, e := range p.Events {
		chart.Add(e)
	}
	for _, series := range p.Series {
		chart.Add(intervals{series})
	}
	for _, series := range p.Series {
		chart.Add(series)
	}
	return chart
}

// Plot implements [plot.Plotter].
func (e Event) Plot(c draw.Canvas, chart *plot.Plot) {
	x, _ := chart.Transforms(&c)
	c.StrokeLine2(draw.LineStyle{Color: grey, Width: 0.7, Dashes: []vg.Length{1, 2}}, x(e.At), c.Min.Y, x(e.At), c.Max.Y)
}

// setRanges makes room for the points and their intervals.
func (p Plot) setRanges(x, y *plot.Axis) {
	include := func(axis *plot.Axis, value, spread float64, mayCrossZero bool) {
		low := value - spread
		switch {
		case axis == x && p.LogX:
			low = max(low, value/2)
		case value >= 0 && !mayCrossZero:
			low = max(low, 0)
		}
		axis.Min, axis.Max = min(axis.Min, low), max(axis.Max, value+spread)
	}
	for _, series := range p.Series {
		for _, point := range series.Points {
			if point.known() {
				include(x, point.X, point.XError, false)
				include(y, point.Y, point.Error, p.signedY)
			}
		}
	}
	if y.Min > y.Max {
		x.Min, x.Max, y.Min, y.Max = 1, 2, 0, 1
	}
	for _, e := range p.Events {
		include(x, e.At, 0, false)
	}

	const spare = 0.06
	switch room := spare * (x.Max - x.Min) / 2; {
	case len(p.Categories) > 0:
		x.Min, x.Max = -0.5, float64(len(p.Categories))-0.5
	case p.LogX:
		x.Min, x.Max = x.Min/1.2, x.Max*1.2
	case p.zeroX && x.Max > 0:
		x.Min, x.Max = 0, x.Max*(1+spare)
	case room <= 1e-9*x.Max:
		x.Min, x.Max = x.Min-1, x.Max+1
	default:
		x.Min, x.Max = x.Min-room, x.Max+room
	}

	if !p.FloatY {
		y.Min = min(y.Min, 0)
	}
	room := spare * (y.Max - y.Min)
	if room <= 1e-9*y.Max {
		room = 1
	}
	if y.Max += room; p.FloatY && (y.Min != 0 || p.signedY) {
		y.Min -= room
	}
}

// longestCategory is the room for a category's name, in points.
const longestCategory = 90

// categoryRoom returns the height that the categories' names need if they must be slanted, or else 0.
func (p Plot) categoryRoom() vg.Length {
	var widest, previous, pitch vg.Length
	for _, name := range p.Categories {
		width := min(textWidth(name, smallSize), longestCategory)
		widest, previous, pitch = max(widest, width), width, max(pitch, (previous+width)/2+4)
	}
	if vg.Length(len(p.Categories))*pitch <= chartWidth-50 {
		return 0
	}
	return widest * math.Sqrt2 / 2
}

func (p Plot) nameCategories(x *plot.Axis) {
	const mostNames = 20
	var ticks plot.ConstantTicks
	for i := 0; i < len(p.Categories); i += (len(p.Categories) + mostNames - 1) / mostNames {
		ticks = append(ticks, plot.Tick{Value: float64(i), Label: shorten(p.Categories[i], smallSize, longestCategory)})
	}
	if x.Tick.Marker = ticks; p.categoryRoom() > 0 {
		x.Tick.Label.Rotation, x.Tick.Label.XAlign, x.Tick.Label.YAlign = math.Pi/4, text.XRight, text.YTop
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
		// Adding 0 turns a negative zero into a positive one.
		ticks = append(ticks, plot.Tick{Value: i * step, Label: strconv.FormatFloat(i*step+0, 'f', decimals, 64)})
	}
	return ticks
}

// logTicks marks each power of ten, and its double and fivefold if there is room for them.
func logTicks(least, most float64) (ticks []plot.Tick) {
	factors := []float64{1, 2, 5}
	if most/least > 2000 {
		factors = factors[:1]
	}
	for power := int(math.Floor(math.Log10(least))); math.Pow10(power) <= most; power++ {
		for _, factor := range factors {
			if value := factor * math.Pow10(power); value >= least && value <= most {
				ticks = append(ticks, plot.Tick{Value: value, Label: strconv.FormatFloat(value, 'f', max(-power, 0), 64)})
			}
		}
	}
	return ticks
}

package report

import (
	"fmt"
	"io"
	"math"
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A Plot is some series on two axes.
type Plot struct {
	ID              string // names its files; without one, it gets a letter
	Title, Subtitle string
	X, Y            string   // what each axis shows, with its unit
	Categories      []string // if there are any, the names of 0, 1, 2, ... on the x axis
	FloatY          bool     // the y axis need not include zero
	LogX            bool
	zeroX           bool // a linear x axis starts at zero
	signedY         bool // an interval may reach below zero

	Series    []Series
	Keys      []Series // more entries for the legend, which have no points
	Events    []Event
	Footnotes []string
}

// An Event is marked with a vertical line at a time in seconds, and described below the plot.
type Event struct {
	At   float64
	Text string
}

// These lengths are in points.
const (
	chartWidth, chartHeight = 340, 215 // with the axes
	keyWidth                = 24       // a sample of a series in the legend, and the space after it
	longestKey              = 120
	legendRows              = 17
)

// SVG draws the plot, with its legend to the right.
func (p Plot) SVG() ([]byte, error) { return svgOf(p) }

func (p Plot) caption() string { return p.Title }

func (p Plot) size() vg.Point {
	entries, columnWidth := p.legend()
	columns := (len(entries) + legendRows - 1) / legendRows
	return vg.Point{
		X: chartWidth + max(vg.Length(columns)*columnWidth, 84) + 2*margin,
		Y: chartHeight + p.categoryRoom() + headingHeight(p.Subtitle) + footnotesHeight(p.footnotes()) + 2*margin,
	}
}

func (p Plot) draw(c draw.Canvas) {
	c = drawFootnotes(drawHeading(c, p.Title, p.Subtitle), p.footnotes())
	p.chart().Draw(draw.Crop(c, 0, chartWidth-c.Size().X, 0, 0))

	entries, columnWidth := p.legend()
	for i, series := range entries {
		at := vg.Point{X: c.Min.X + chartWidth + margin + vg.Length(i/legendRows)*columnWidth, Y: c.Max.Y - (vg.Length(i%legendRows)+0.5)*lineHeight}
		series.drawKey(c, at, keyWidth-4)
		c.FillText(lettering(smallSize), at.Add(vg.Point{X: keyWidth}), shorten(series.Name, smallSize, longestKey))
	}
}

// legend returns the series to list, and how wide a column of them is.
func (p Plot) legend() (entries []Series, width vg.Length) {
	entries = slices.DeleteFunc(slices.Clone(p.Series), func(s Series) bool { return s.Unlisted || s.Name == "" || s.empty() })
	entries = append(entries, p.Keys...)
	for _, series := range entries {
		width = max(width, margin+keyWidth+min(textWidth(series.Name, smallSize), longestKey))
	}
	return entries, width
}

func (p Plot) footnotes() []string {
	const mostEvents = 6
	lines := slices.Clone(p.Footnotes)
	for i, e := range p.Events {
		if i == mostEvents-1 && len(p.Events) > mostEvents {
			return append(lines, fmt.Sprintf("The other vertical lines mark %d more events.", len(p.Events)-i))
		}
		lines = append(lines, fmt.Sprintf("Event at %g s: %s", e.At, e.Text))
	}
	return lines
}

// writeCSV writes a row for each point, and one for each event.
func (p Plot) writeCSV(w io.Writer) error {
	var records []record
	add := func(name string, point Point) {
		var row record
		row.text("series", name)
		if i := int(math.Round(point.X)); i >= 0 && i < len(p.Categories) {
			row.text(csvText(p.X), p.Categories[i])
		} else {
			row.number(csvText(p.X), ifTrue(len(p.Categories) == 0, point.X))
		}
		row.number(csvText(p.Y), point.Y)
		row.number("x_ci95", ifTrue(point.XError != 0, point.XError))
		row.number("y_ci95", ifTrue(point.Error != 0, point.Error))
		records = append(records, row)
	}
	for _, series := range p.Series {
		for _, point := range series.Points {
			add(series.Name, point)
		}
	}
	for _, e := range p.Events {
		add("event: "+e.Text, Point{X: e.At, Y: math.NaN()})
	}
	return writeRecords(w, slices.Values(records))
}

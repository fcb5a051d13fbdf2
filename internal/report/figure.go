package report

import (
	"bytes"
	"fmt"
	"image/color"
	"io"
	"regexp"
	"slices"

	"golang.org/x/text/width"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/prorata-router/prorata/internal/report/pdf"
)

// A figure is a picture in a report, with the data behind it.
type figure interface {
	caption() string
	size() vg.Point // with the margins
	draw(draw.Canvas)
	writeCSV(io.Writer) error
}

// These lengths are in points.
const (
	margin     = 8
	lineHeight = 12

	titleSize, labelSize, smallSize = 11, 10, 9
)

var (
	grey      = color.Gray{Y: 0x66}
	lightGrey = color.Gray{Y: 0xE4}
)

func render(f figure, canvas vg.CanvasWriterTo) ([]byte, error) {
	whole := draw.New(canvas)
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	f.draw(draw.Crop(whole, margin, -margin, margin, -margin))

	var file bytes.Buffer
	_, err := canvas.WriteTo(&file)
	return file.Bytes(), err
}

// An svgCanvas notes how wide each text is meant to be.
type svgCanvas struct {
	*vgsvg.Canvas
	textWidths []vg.Length
}

func (c *svgCanvas) FillString(face font.Face, at vg.Point, s string) {
	c.textWidths = append(c.textWidths, textWidth(s, face.Font.Size))
	c.Canvas.FillString(face, at, s)
}

var svgPreamble = regexp.MustCompile(`(?s)^.*?<svg`)

// svgOf returns SVG that can be embedded in a page, and names fonts to use in place of ours.
func svgOf(f figure) ([]byte, error) {
	size := f.size()
	canvas := &svgCanvas{Canvas: vgsvg.New(size.X, size.Y)}
	svg, err := render(f, canvas)
	svg = svgPreamble.ReplaceAll(svg, []byte("<svg"))

	// A viewer that lacks our font would otherwise run a wider one into its neighbours.
	parts := bytes.Split(svg, []byte("<text "))
	svg = slices.Clone(parts[0])
	for i, width := range canvas.textWidths {
		svg = fmt.Appendf(svg, `<text textLength="%.1f" lengthAdjust="spacingAndGlyphs" %s`, width, parts[i+1])
	}
	return bytes.ReplaceAll(svg, []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,sans-serif")), err
}

func pdfOf(f figure) ([]byte, error) {
	size := f.size()
	return render(f, pdf.New(size.X, size.Y))
}

func csvOf(f figure) ([]byte, error) {
	var file bytes.Buffer
	err := f.writeCSV(&file)
	return file.Bytes(), err
}

// lettering returns black text of a size, which is placed by the middle of its left edge.
func lettering(size vg.Length) text.Style {
	return text.Style{
		Font:  font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		Color: color.Black, YAlign: text.YCenter, Handler: plot.DefaultTextHandler,
	}
}

func centred(size vg.Length) text.Style {
	style := lettering(size)
	style.XAlign = text.XCenter
	return style
}

// textWidth allows for wide characters, such as Chinese, which a viewer takes from another font.
func textWidth(s string, size vg.Length) vg.Length {
	w := lettering(size).Width(s)
	for _, r := range s {
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			w += size / 4
		}
	}
	return w
}

// shorten leaves out the middle of a text that is wider than the room, since similar names
// tend to differ at their ends.
func shorten(s string, size, room vg.Length) string {
	letters := []rune(s)
	for keep := min(len(letters)-1, int(4*room/size)); keep > 0 && textWidth(s, size) > room; keep-- {
		s = string(letters[:(keep+1)/2]) + "…" + string(letters[len(letters)-keep/2:])
	}
	return s
}

// drawHeading draws a title, and a subtitle if there is one. It returns the canvas below them.
func drawHeading(c draw.Canvas, title, subtitle string) draw.Canvas {
	c.FillText(centred(titleSize), vg.Point{X: c.Center().X, Y: c.Max.Y - lineHeight/2}, shorten(title, titleSize, c.Size().X))
	if subtitle != "" {
		style := centred(smallSize)
		style.Color = grey
		c.FillText(style, vg.Point{X: c.Center().X, Y: c.Max.Y - 1.6*lineHeight}, shorten(subtitle, smallSize, c.Size().X))
	}
	return draw.Crop(c, 0, 0, 0, -headingHeight(subtitle))
}

func headingHeight(subtitle string) vg.Length {
	if subtitle == "" {
		return lineHeight + margin
	}
	return 2*lineHeight + margin
}

// drawFootnotes draws lines of small text at the bottom. It returns the canvas above them.
func drawFootnotes(c draw.Canvas, lines []string) draw.Canvas {
	style := lettering(smallSize)
	style.Color = grey
	for i, line := range lines {
		c.FillText(style, vg.Point{X: c.Min.X, Y: c.Min.Y + (vg.Length(len(lines)-i)-0.5)*lineHeight}, shorten(line, smallSize, c.Size().X))
	}
	return draw.Crop(c, 0, 0, footnotesHeight(lines), 0)
}

func footnotesHeight(lines []string) vg.Length {
	if len(lines) == 0 {
		return 0
	}
	return vg.Length(len(lines))*lineHeight + margin/2
}

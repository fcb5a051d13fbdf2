// Package pdf is a canvas that makes a PDF file of one page.
//
// The plotting library has one too, but that garbles all text outside ASCII, embeds whole
// fonts by way of temporary files, and gives different bytes every time.
package pdf

import (
	"bytes"
	"image"
	"image/color"
	"io"
	"math"
	"strings"
	"time"

	"codeberg.org/go-pdf/fpdf"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
)

// A Canvas draws straight lines, polygons and text. Its origin is at the bottom left.
// An arc, a curve or an image makes WriteTo fail.
type Canvas struct {
	page          *fpdf.Fpdf
	width, height vg.Length
	fonts         map[string]bool
}

// New returns an empty page.
func New(width, height vg.Length) *Canvas {
	page := fpdf.NewCustom(&fpdf.InitType{UnitStr: "pt", Size: fpdf.SizeType{Wd: width.Points(), Ht: height.Points()}})
	page.SetCatalogSort(true)
	page.SetCreationDate(time.Unix(0, 0).UTC())
	page.SetModificationDate(time.Unix(0, 0).UTC())
	page.AddPage()
	return &Canvas{page: page, width: width, height: height, fonts: map[string]bool{}}
}

// WriteTo ends the page, and writes the file.
func (c *Canvas) WriteTo(w io.Writer) (int64, error) {
	var file bytes.Buffer
	if err := c.page.Output(&file); err != nil {
		return 0, err
	}
	return file.WriteTo(w)
}

// at converts a point to the library's coordinates, which start at the top.
func (c *Canvas) at(p vg.Point) (x, y float64) { return p.X.Points(), (c.height - p.Y).Points() }

// Size implements [vg.CanvasSizer].
func (c *Canvas) Size() (width, height vg.Length) { return c.width, c.height }

// SetLineWidth implements [vg.Canvas].
func (c *Canvas) SetLineWidth(width vg.Length) { c.page.SetLineWidth(width.Points()) }

// SetLineDash implements [vg.Canvas].
func (c *Canvas) SetLineDash(pattern []vg.Length, offset vg.Length) {
	var lengths []float64
	for _, length := range pattern {
		lengths = append(lengths, length.Points())
	}
	c.page.SetDashPattern(lengths, offset.Points())
}

// SetColor implements [vg.Canvas].
func (c *Canvas) SetColor(colour color.Color) {
	n := color.NRGBAModel.Convert(colour).(color.NRGBA)
	r, g, b := int(n.R), int(n.G), int(n.B)
	c.page.SetDrawColor(r, g, b)
	c.page.SetFillColor(r, g, b)
	c.page.SetTextColor(r, g, b)
	c.page.SetAlpha(float64(n.A)/0xFF, "Normal")
}

// Rotate implements [vg.Canvas].
func (c *Canvas) Rotate(radians float64) {
	c.page.TransformRotate(radians*180/math.Pi, 0, c.height.Points())
}

// Translate implements [vg.Canvas].
func (c *Canvas) Translate(p vg.Point) { c.page.TransformTranslate(p.X.Points(), -p.Y.Points()) }

// Scale implements [vg.Canvas].
func (c *Canvas) Scale(x, y float64) { c.page.TransformScale(100*x, 100*y, 0, c.height.Points()) }

// Push implements [vg.Canvas].
func (c *Canvas) Push() { c.page.TransformBegin() }

// Pop implements [vg.Canvas].
func (c *Canvas) Pop() { c.page.TransformEnd() }

// Stroke implements [vg.Canvas].
func (c *Canvas) Stroke(path vg.Path) { c.draw(path, "D") }

// Fill implements [vg.Canvas].
func (c *Canvas) Fill(path vg.Path) { c.draw(path, "F") }

func (c *Canvas) draw(path vg.Path, operation string) {
	for _, step := range path {
		switch step.Type {
		case vg.MoveComp:
			c.page.MoveTo(c.at(step.Pos))
		case vg.LineComp:
			c.page.LineTo(c.at(step.Pos))
		case vg.CloseComp:
			c.page.ClosePath()
		default:
			c.page.SetErrorf("cannot draw an arc or a curve")
		}
	}
	c.page.DrawPath(operation)
}

// FillString implements [vg.Canvas]. A character that the font lacks becomes a question mark.
func (c *Canvas) FillString(face font.Face, p vg.Point, text string) {
	if !c.fonts[face.Name()] {
		var file bytes.Buffer
		if _, err := face.Face.WriteSourceTo(nil, &file); err != nil {
			c.page.SetError(err)
			return
		}
		c.page.AddUTF8FontFromBytes(face.Name(), "", file.Bytes())
		c.fonts[face.Name()] = true
	}
	c.page.SetFont(face.Name(), "", face.Font.Size.Points())

	x, y := c.at(p)
	c.page.Text(x, y, strings.Map(func(r rune) rune {
		if glyph, err := face.Face.GlyphIndex(nil, r); err != nil || glyph == 0 || r > math.MaxUint16 {
			return '?'
		}
		return r
	}, text))
}

// DrawImage implements [vg.Canvas].
func (c *Canvas) DrawImage(vg.Rectangle, image.Image) { c.page.SetErrorf("cannot draw an image") }

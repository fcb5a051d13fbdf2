// Package palette gives each traffic class one colour, for plots, pages and dashboards alike.
package palette

import (
	"fmt"
	"image/color"
)

// Size is the number of different colours.
const Size = len(colours)

// The first six colours are from Okabe and Ito's palette for colour-blind readers. Each of
// the others is the colour of medium lightness that lies furthest from all before it, by its
// least distance in Oklab under normal vision, protanopia, deuteranopia and tritanopia
// (as Machado, Oliveira and Fernandes model them). No two are closer than the closest of the six.
// The golden one comes first, because the first class is so often called gold.
var colours = [...]uint32{
	0xE69F00, 0x0072B2, 0x009E73, 0xD55E00, 0xCC79A7, 0x56B4E9, 0x772211, 0x114477,
	0x00EE99, 0x994444, 0x9977FF, 0xAACCFF, 0x6622AA, 0x99BB99, 0x775577, 0xDDCC44,
}

// Colour returns the colour of the class with the given index in its file.
// After Size classes, the colours repeat.
func Colour(class int) color.RGBA {
	c := colours[class%Size]
	return color.RGBA{R: uint8(c >> 16), G: uint8(c >> 8), B: uint8(c), A: 0xFF}
}

// Hex returns the same colour as CSS writes it, such as "#e69f00".
func Hex(class int) string { return fmt.Sprintf("#%06x", colours[class%Size]) }

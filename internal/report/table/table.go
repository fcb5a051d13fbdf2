// Package table lines text up in columns.
package table

import (
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// A Table is text in columns.
type Table struct {
	Header []string   `json:"header"`
	Rows   [][]string `json:"rows"`

	// Labels and Remarks count the columns at the left and at the right that are not numbers.
	Labels  int `json:"-"`
	Remarks int `json:"-"`
}

// IsText reports whether a column holds text, which is aligned to the left.
func (t Table) IsText(column int) bool { return column < t.Labels || column >= len(t.Header)-t.Remarks }

// AsideTitle heads a column of simulated figures, beside those of a live run.
const AsideTitle = "(sim)"

// Aside reports whether a column is only there to compare its neighbour with.
func (t Table) Aside(column int) bool { return t.Header[column] == AsideTitle }

// String lines the table up for a terminal.
func (t Table) String() string {
	rows := append([][]string{t.Header}, t.Rows...)
	widths := make([]int, len(t.Header))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], cells(cell))
		}
	}

	var b strings.Builder
	for _, row := range rows {
		padded := make([]string, len(row))
		for i, cell := range row {
			if padding := strings.Repeat(" ", widths[i]-cells(cell)); t.IsText(i) {
				padded[i] = cell + padding
			} else {
				padded[i] = padding + cell
			}
		}
		b.WriteString(strings.TrimRight(strings.Join(padded, "   "), " ") + "\n")
	}
	return b.String()
}

// cells returns how wide text is on a terminal.
func cells(text string) (n int) {
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me): // an accent, on the letter before it
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}

package report

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"iter"
	"os"
	"path/filepath"
	"strings"

	"github.com/prorata-router/prorata/internal/report/table"
)

// A Document is a report of text, tables and plots.
type Document struct {
	Title    string
	Sections []Section
}

// A Section has any of these parts, in this order.
type Section struct {
	ID         string // names the files of those of its plots that have no ID
	Heading    string
	Minor      bool // it belongs to the last section that is not
	Paragraphs []Paragraph
	Tables     []table.Table
	Plots      []Plot

	topology *topology
}

// figures yields each picture, with the name of its files. No name contains a user's text.
func (s Section) figures() iter.Seq2[string, figure] {
	return func(yield func(string, figure) bool) {
		if s.topology != nil && !yield("topology", s.topology) {
			return
		}
		for i, plot := range s.Plots {
			if !yield(cmp.Or(plot.ID, fmt.Sprintf("%s-%c", s.ID, 'a'+i)), plot) {
				return
			}
		}
	}
}

// A Paragraph is text, after a bold lead if it has one.
type Paragraph struct {
	Lead, Text string
}

//go:embed document.html
var documentHTML string

var documentTemplate = template.Must(template.New("document").Funcs(template.FuncMap{
	"pictures": pictures,
}).Parse(documentHTML))

// A picture is a figure as a page shows it.
type picture struct {
	Name, Caption string
	SVG           template.HTML
}

func pictures(s Section) (all []picture, err error) {
	for name, f := range s.figures() {
		svg, err := svgOf(f) // which escapes its text
		if err != nil {
			return nil, err
		}
		all = append(all, picture{name, f.caption(), template.HTML(svg)})
	}
	return all, nil
}

// SavePlots writes each picture into a folder as SVG and PDF, and its data as CSV.
func (d Document) SavePlots(dir string) error {
	for _, section := range d.Sections {
		for name, f := range section.figures() {
			base := filepath.Join(dir, name)
			if err := cmp.Or(save(base+".svg", f, svgOf), save(base+".pdf", f, pdfOf), save(base+".csv", f, csvOf)); err != nil {
				return err
			}
		}
	}
	return nil
}

func save(path string, f figure, format func(figure) ([]byte, error)) error {
	data, err := format(f)
	if err != nil {
		return fmt.Errorf("draw %s: %w", path, err)
	}
	return os.WriteFile(path, data, 0o666)
}

// SaveHTML writes the document as one file that needs no other.
func (d Document) SaveHTML(path string) error {
	var page bytes.Buffer
	if err := documentTemplate.Execute(&page, d); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o666)
}

// MarkdownPage is the name of a document in its folder.
const MarkdownPage = "README.md"

// SaveMarkdown writes the document as MarkdownPage in a folder, with its plots
// beside it. It is for the project's own text, and escapes none.
func (d Document) SaveMarkdown(dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	var page bytes.Buffer
	fmt.Fprintf(&page, "# %s\n", d.Title)
	for _, section := range d.Sections {
		section.writeMarkdown(&page)
		for name, f := range section.figures() {
			if err := save(filepath.Join(dir, name+".svg"), f, svgOf); err != nil {
				return err
			}
			fmt.Fprintf(&page, "\n![%s](%s.svg)\n", f.caption(), name)
		}
	}
	return os.WriteFile(filepath.Join(dir, MarkdownPage), page.Bytes(), 0o666)
}

func (s Section) writeMarkdown(page *bytes.Buffer) {
	switch {
	case s.Minor:
		fmt.Fprintf(page, "\n### %s\n", s.Heading)
	case s.Heading != "":
		fmt.Fprintf(page, "\n## %s\n", s.Heading)
	}
	for _, p := range s.Paragraphs {
		if page.WriteString("\n"); p.Lead != "" {
			fmt.Fprintf(page, "**%s** ", p.Lead)
		}
		fmt.Fprintln(page, p.Text)
	}
	for _, t := range s.Tables {
		fmt.Fprintf(page, "\n| %s |\n%s|\n", strings.Join(t.Header, " | "), strings.Repeat("|---", len(t.Header)))
		for _, row := range t.Rows {
			fmt.Fprintf(page, "| %s |\n", strings.Join(row, " | "))
		}
	}
}

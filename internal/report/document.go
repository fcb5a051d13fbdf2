package report

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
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
	ID         string // names its plots' files
	Heading    string
	Minor      bool // it belongs to the last section that is not
	Paragraphs []Paragraph
	Tables     []table.Table
	Plots      []Plot
}

// A Paragraph is text, after a bold lead if it has one.
type Paragraph struct {
	Lead, Text string
}

//go:embed document.html
var documentHTML string

var documentTemplate = template.Must(template.New("document").Funcs(template.FuncMap{
	"svg": func(p Plot) (template.HTML, error) {
		svg, err := p.SVG() // which escapes its text
		return template.HTML(svg), err
	},
}).Parse(documentHTML))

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
		for i, plot := range section.Plots {
			name := fmt.Sprintf("%s-%c.svg", section.ID, 'a'+i)
			svg, err := plot.SVG()
			if err == nil {
				err = os.WriteFile(filepath.Join(dir, name), svg, 0o666)
			}
			if err != nil {
				return err
			}
			fmt.Fprintf(&page, "\n![%s](%s)\n", plot.Title, name)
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

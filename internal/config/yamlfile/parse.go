package yamlfile

import (
	"errors"
	"fmt"
	"strings"

	"go.yaml.in/yaml/v4"
	"go.yaml.in/yaml/v4/plugin/loaderlimits"
)

// The limits on a file, which the manual states.
const (
	maxFileSize    = 1 << 20
	maxValueLength = 64 << 10
	maxDepth       = 32 // of indentation, and again of brackets

	// The library holds all the tokens between two brackets at once, which takes most of
	// its time and memory. The limit leaves room for the largest file of routes, and covers
	// both readings of a file that needs a repair.
	maxMarks = 300_000

	// These leave room for 64 ports that share 1000 rules, with five merges in each.
	maxExpandedItems = 400_000
	maxExpandedBytes = 40 << 20
)

const (
	notYAML  = "not valid YAML: "
	noAnchor = "an alias refers to no anchor; define one earlier in the file"
)

// A parser fills in a File.
type parser struct {
	*File
	lines   []string // as the user wrote them
	anchors map[string]node
}

// Parse parses a document in UTF-8, UTF-16 or UTF-32.
func Parse(name string, data []byte) (*File, error) {
	if len(data) > maxFileSize {
		return nil, &Error{File: name, Problem: "larger than 1 MiB; is it the right file?"}
	}
	text, ok := decodeText(data)
	if !ok {
		return nil, &Error{File: name, Problem: "not text; save it as UTF-8"}
	}
	marks := countMarks(text)
	if marks > maxMarks {
		return nil, &Error{File: name, Problem: fmt.Sprintf("more than %d commas, colons and brackets; is it the right file?", maxMarks)}
	}
	lines := strings.Split(text, "\n")
	f := load(name, lines, text)
	if f.hasSyntaxError() {
		if repaired := repair(text); marks+countMarks(repaired) <= maxMarks {
			f = load(name, lines, repaired)
		}
	}
	if f.hasSyntaxError() {
		if lenient := newParser(name, lines).read(parseLeniently(text)); lenient.err == nil && lenient.root.kind == mapping {
			return lenient.despite(f.err), nil
		}
	}
	if f.err != nil {
		return nil, f.err
	}
	return f, nil
}

func (f *File) hasSyntaxError() bool {
	return f.err != nil && strings.HasPrefix(f.err.Problem, notYAML)
}

// despite warns of a syntax error that the file was read in spite of.
func (f *File) despite(slip *Error) *File {
	if f.slip = slip; slip != nil {
		warning := *slip
		warning.Problem += " (it is read as the first release read it, which may not be what you meant)"
		f.warnings = append(f.warnings, &warning)
	}
	return f
}

func countMarks(text string) (count int) {
	for _, mark := range []string{",", "[", "]", "{", "}", "?", ": ", ":\t", ":\n", ":,", `":`, "':"} {
		count += strings.Count(text, mark)
	}
	return count
}

func newParser(name string, lines []string) *parser {
	return &parser{File: newFile(name), lines: lines, anchors: map[string]node{}}
}

func load(name string, lines []string, text string) *File {
	p := newParser(name, lines)
	var documents []yaml.Node
	depthLimit := yaml.WithPlugin(loaderlimits.New(loaderlimits.DepthValue(maxDepth)))
	if err := yaml.Load([]byte(escape(text, "")), &documents, yaml.WithAllDocuments(), depthLimit); err != nil {
		p.failSyntax(err)
		return p.File
	}
	var roots []*yaml.Node
	for _, document := range documents {
		roots = append(roots, document.Content[0])
	}
	return p.read(roots)
}

// read takes the content of each document, of which only one may have any.
func (p *parser) read(documents []*yaml.Node) *File {
	afterEmpty := false
	for _, document := range documents {
		root := p.build(document)
		switch {
		case root.kind == null:
		case p.root.kind == absent:
			p.root, p.root.line = *root, 1
		case afterEmpty:
			Value{file: p.File, node: node{line: root.line}}.Warn(`nothing is read from here on; remove the two "---" before it`)
			return p.File
		default:
			p.fail(root.line, "", `a second document starts here; remove the "---" before it`)
		}
		afterEmpty = root.kind == null
	}
	return p.File
}

// fail records a complaint about a line, unless there has been one already.
func (p *parser) fail(line int, value, format string, args ...any) {
	if p.err == nil {
		p.err = &Error{File: p.name, Line: line, Value: value, Problem: fmt.Sprintf(format, args...)}
	}
}

// source returns a line of the file, or nothing if it has no such line.
func (p *parser) source(line int) string {
	if line < 1 || line > len(p.lines) {
		return ""
	}
	return p.lines[line-1]
}

// failSyntax turns the library's error into ours.
func (p *parser) failSyntax(err error) {
	located, ok := errors.AsType[*yaml.LoadError](err)
	if !ok {
		located = &yaml.LoadError{Message: err.Error()}
	}
	line, problem := located.Mark.Line, located.Message+"; check the indentation, brackets and quotes"
	switch start := located.ContextMark.Line; {
	case strings.Contains(problem, "max depth"):
		problem = fmt.Sprintf("nested more than %d levels deep; check the brackets and the indentation", maxDepth)
	case strings.Contains(problem, "unknown anchor"):
		problem = noAnchor
	case strings.Contains(problem, "expected ':'"), start > 0 && strings.TrimSpace(p.source(line)) == "":
		line = start // of the key, or of the bracket or quote that is never closed
	case start > 0 && start < line:
		problem += fmt.Sprintf(" from line %d on", start)
	}

	for line > 1 && strings.TrimSpace(p.source(line)) == "" { // as when the file ends too soon
		line--
	}

	// The library may notice a mistake only in the line after it.
	for _, suspect := range []int{line - 1, line} {
		if cause := commonMistake(p.source(suspect)); cause != "" {
			line, problem = suspect, cause
			break
		}
	}
	p.fail(line, strings.TrimSpace(p.source(line)), notYAML+"%s", problem)
}

package yamlfile

import (
	"cmp"
	"errors"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// Parse parses a document in UTF-8, UTF-16 or UTF-32.
func Parse(name string, data []byte) (*File, error) {
	f := newFile(name)
	if err := f.parse(data, usualStride); err != nil {
		err.File = name
		return nil, err
	}
	return f, nil
}

func (f *File) parse(data []byte, by stride) *Error {
	if len(data) > maxFileSize {
		return &Error{Problem: "larger than 1 MiB; is it the right file?"}
	}
	text, ok := decodeText(data)
	if !ok {
		return &Error{Problem: "not text; save it as UTF-8"}
	}
	if err := checkLines(text); err != nil {
		return err
	}
	o := outline{stride: by, text: text, batches: batches{}}
	if err := o.read(); err != nil {
		return err
	}
	f.warnOfUnread(o.unparsed)
	tree, err := parser.Parse(o.unparsed, 0)
	if err != nil {
		return syntaxError(text, err)
	}

	for _, document := range tree.Docs {
		switch {
		case document.Body == nil || document.Body.Type() == ast.DirectiveType:
		case f.root != nil:
			return &Error{Line: document.Body.GetToken().Position.Line, Problem: `a second document starts here; remove the "---" before it`}
		default:
			f.root = o.batches.convert(document.Body)
		}
	}
	if f.root == nil {
		return nil
	}
	return (&expansion{anchors: map[string]anchored{}}).expand(f.root)
}

// warnOfUnread says where the parser will stop without a word: at an empty document.
func (f *File) warnOfUnread(tokens token.Tokens) {
	for i := 2; i < len(tokens); i++ {
		if tokens[i-2].Type == token.DocumentHeaderType && tokens[i-1].Type == token.DocumentHeaderType {
			Value{file: f, line: tokens[i].Position.Line}.Warn(`nothing is read from here on; remove the two "---" before it`)
			return
		}
	}
}

func syntaxError(text string, err error) *Error {
	// The text of a located error quotes the source, at a cost that grows with
	// the square of the line.
	located, ok := errors.AsType[yaml.Error](err)
	if !ok || located.GetToken() == nil {
		return &Error{Problem: "not valid YAML: " + err.Error()}
	}
	e := &Error{Line: located.GetToken().Position.Line, Problem: located.GetMessage() + "; check the indentation, brackets and quotes"}
	if located.GetMessage() == "',' or '}' must be specified" {
		// Within braces, the parser takes no value that goes on in the next line.
		e.Problem = `a "," or "}" is missing before this, or a value is wrapped over two lines; add it, or join the lines`
	}

	number := 0
	for line := range strings.Lines(text) {
		number++
		if strings.HasPrefix(strings.TrimLeft(line, " "), "\t") {
			e.Line, e.Value, e.Problem = number, strings.TrimSpace(line), "indented with a tab; use spaces"
			break
		}
		if number == e.Line {
			e.Value, e.Problem = strings.TrimSpace(line), cmp.Or(slip(line), e.Problem)
			break
		}
	}
	e.Problem = "not valid YAML: " + e.Problem
	return e
}

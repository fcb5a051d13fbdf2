// Package yamlfile reads YAML that people write. Every complaint names the
// file, the line, the setting and the value, and says what to do.
package yamlfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileSize = 1 << 20

// An Error is something wrong with a file, or a warning about it.
type Error struct {
	File    string
	Line    int    // 0 for the file as a whole
	Setting string // such as "ports[1].rate"
	Value   string
	Problem string // and its remedy
}

func (e *Error) Error() string {
	text := e.File
	if e.Line > 0 {
		text += fmt.Sprintf(":%d", e.Line)
	}
	if e.Setting != "" {
		text += ": " + e.Setting
	}
	if e.Value != "" {
		text += fmt.Sprintf(": %.60q", e.Value)
	}
	return text + ": " + e.Problem
}

// A File is a parsed document. Reading its values never fails: the first
// complaint is kept for Err, and a wrong value reads as zero.
type File struct {
	name      string
	root      Value
	aliases   map[*ast.AliasNode]ast.Node
	read      map[string]Value // by setting
	overrides []override

	err      *Error
	warnings []*Error
}

// Read parses the file at a path, or standard input if the path is "-".
func Read(path string) (*File, error) {
	in := os.Stdin
	if path != "-" {
		var err error
		if in, err = os.Open(path); err != nil {
			return nil, unreadable(path, err)
		}
		defer in.Close()
	}
	data, err := io.ReadAll(io.LimitReader(in, maxFileSize+1))
	if err != nil {
		return nil, unreadable(path, err)
	}
	return Parse(path, data)
}

func unreadable(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return &Error{File: path, Problem: fmt.Sprintf("cannot read it: %v", err)}
}

// Parse parses a document in UTF-8, or in UTF-16 with a byte-order mark.
func Parse(name string, data []byte) (*File, error) {
	if len(data) > maxFileSize {
		return nil, &Error{File: name, Problem: "larger than 1 MiB; is it the right file?"}
	}
	text, _, err := transform.String(unicode.BOMOverride(unicode.UTF8.NewDecoder()), string(data))
	if err != nil || strings.Contains(text, "\x00") {
		return nil, &Error{File: name, Problem: "not text; save it as UTF-8"}
	}
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)

	// Bytes of another encoding do no harm in a comment.
	tokens := lexer.Tokenize(text)
	for _, t := range tokens {
		if t.Type != token.CommentType && strings.ContainsRune(t.Value, utf8.RuneError) {
			return nil, &Error{File: name, Line: t.Position.Line, Value: t.Value, Problem: "not UTF-8; save the file as UTF-8"}
		}
	}
	tree, err := parser.Parse(tokens, 0)
	if err != nil {
		return nil, syntaxError(name, text, err)
	}
	f := &File{name: name, aliases: map[*ast.AliasNode]ast.Node{}, read: map[string]Value{}}
	var body ast.Node
	for _, document := range tree.Docs {
		switch {
		case document.Body == nil || document.Body.Type() == ast.DirectiveType:
		case body != nil:
			return nil, &Error{File: name, Line: lineOf(document.Body), Problem: `a second document starts here; remove the "---" before it`}
		default:
			body = document.Body
			ast.Walk(&anchors{file: f, seen: map[string]ast.Node{}}, body)
		}
	}
	f.root = f.value("", 1, body)
	return f, nil
}

func syntaxError(name, text string, err error) error {
	e := &Error{File: name, Problem: "not valid YAML: " + err.Error()}
	if located, ok := errors.AsType[yaml.Error](err); ok && located.GetToken() != nil {
		e.Line = located.GetToken().Position.Line
		e.Problem = "not valid YAML: " + located.GetMessage() + "; check the indentation, brackets and quotes"
	}
	for i, line := range strings.Split(text, "\n") {
		if strings.HasPrefix(strings.TrimLeft(line, " "), "\t") && strings.TrimSpace(line) != "" {
			e.Line, e.Problem = i+1, "not valid YAML: indented with a tab; use spaces"
		}
		if i+1 == e.Line {
			e.Value = strings.TrimSpace(line)
			break
		}
	}
	return e
}

// anchors ties each alias to the latest anchor of its name.
type anchors struct {
	file *File
	seen map[string]ast.Node
}

func (a *anchors) Visit(node ast.Node) ast.Visitor {
	switch n := node.(type) {
	case *ast.AnchorNode:
		ast.Walk(a, n.Value) // first, so that nothing can contain itself
		a.seen[n.Name.GetToken().Value] = n.Value
		return nil
	case *ast.AliasNode:
		a.file.aliases[n] = a.seen[n.Value.GetToken().Value]
	}
	return a
}

// Root returns the whole document.
func (f *File) Root() Value { return f.root }

// Err returns the first complaint, as an [*Error].
func (f *File) Err() error {
	if f.err == nil {
		return nil
	}
	return f.err
}

// Warnings returns what was warned of, in order.
func (f *File) Warnings() []*Error { return f.warnings }

// Fail complains of a setting that has been read. If the file leaves it out,
// the line is that of the nearest setting around it.
func (f *File) Fail(setting, problem string) {
	if v, ok := f.read[setting]; ok {
		v.Fail("%s", problem)
		return
	}
	around := setting
	for ok := false; !ok; _, ok = f.read[around] {
		around = around[:max(strings.LastIndexAny(around, ".["), 0)]
	}
	Value{file: f, setting: setting, line: f.read[around].line}.Fail("%s", problem)
}

func lineOf(node ast.Node) int { return node.GetToken().Position.Line }

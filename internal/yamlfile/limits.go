package yamlfile

import (
	"fmt"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// The limits on a file, which docs/files.md states. Each is checked before the
// step whose cost it bounds.
const (
	maxFileSize = 1 << 20

	// A token costs the lexer 200 bytes. A megabyte of routes has 360,000.
	maxTokens = 500_000

	// A large file is not read whole if so many tokens show that it is wrong.
	previewTokens = 70_000

	// The lexer reads ahead from each tab, and from each "<" of a run.
	maxTabsInLine = 200
	maxAngles     = 1000

	// The parser recurses at each level, and gives each value a copy of the
	// keys that lead to it.
	maxDepth      = 32
	maxPathLength = 128

	// The parser's work grows with the square of these.
	maxKeys      = 256
	maxDocuments = 100

	// For each empty value, the parser moves all of the tokens that follow.
	maxEmptiesTimesTokens = 1_000_000_000

	// These leave room for 64 ports that share 1000 rules.
	maxExpandedItems = 250_000
	maxExpandedBytes = 32 << 20
)

// checkLines refuses the text that the lexer would be slow on.
func checkLines(text string) *Error {
	number, angles := 0, strings.Repeat("<", maxAngles+1)
	for line := range strings.Lines(text) {
		number++
		switch {
		case strings.Count(line, "\t") > maxTabsInLine:
			return &Error{Line: number, Problem: fmt.Sprintf("more than %d tabs in a line; use spaces", maxTabsInLine)}
		case strings.Contains(line, angles):
			return &Error{Line: number, Problem: fmt.Sprintf(`more than %d "<" in a row; is it the right file?`, maxAngles)}
		}
	}
	return nil
}

// head returns the start of a text, with about so many tokens. It counts the
// punctuation of YAML and the words between, without keeping any.
func head(text string, most int) string {
	var inWord, inValue, inComment bool
	tokens := 0
	for i := range len(text) {
		switch c := text[i]; {
		case c == '\n':
			inWord, inValue, inComment = false, false, false
		case inComment && c != '"' && c != '\'':
			// A quote may end a string that only looked like a comment.
		case c == ' ', c == '\t':
			inWord = false
		case c == '#' && (i == 0 || text[i-1] <= ' '):
			tokens, inComment = tokens+1, true
		case c == ':' && (!inValue || i+1 == len(text) || text[i+1] <= ' '):
			tokens, inWord, inValue = tokens+1, false, true
		case strings.IndexByte("[]{},&*%", c) >= 0:
			tokens, inWord, inValue = tokens+1, false, false
		case !inWord, c == '"', c == '\'':
			tokens, inWord, inComment = tokens+1, true, false
		}
		if tokens > most {
			return text[:i]
		}
	}
	return text
}

// An extent is the size of a value with its aliases written out.
type extent struct {
	items int // of lists, and merges: what a decoder loops over
	bytes int
}

// An expansion ties each alias to the latest anchor of its name, and measures
// the document as it goes.
type expansion struct {
	file    *File
	anchors map[string]anchor
	total   extent
	err     *Error
}

type anchor struct {
	node ast.Node
	size extent
}

func (e *expansion) Visit(node ast.Node) ast.Visitor {
	if e.err != nil || node == nil {
		return nil
	}
	switch n := node.(type) {
	case *ast.AnchorNode:
		before := e.total
		ast.Walk(e, n.Value) // first, so that nothing can contain itself
		e.anchors[n.Name.GetToken().Value] = anchor{n.Value, extent{e.total.items - before.items, e.total.bytes - before.bytes}}
		return nil
	case *ast.AliasNode:
		target := e.anchors[n.Value.GetToken().Value]
		e.file.aliases[n] = target.node
		e.add(n, target.size)
		return nil
	case *ast.SequenceNode:
		e.add(n, extent{items: len(n.Values)})
	case *ast.MergeKeyNode:
		e.add(n, extent{items: 1})
	default:
		e.add(n, extent{bytes: len(n.GetToken().Value)})
	}
	return e
}

func (e *expansion) add(node ast.Node, size extent) {
	e.total.items += size.items
	e.total.bytes += size.bytes

	const remedy = " with its aliases written out; repeat less"
	switch {
	case e.total.items > maxExpandedItems:
		e.err = &Error{Line: lineOf(node), Problem: fmt.Sprintf("the file has more than %d list items and merges"+remedy, maxExpandedItems)}
	case e.total.bytes > maxExpandedBytes:
		e.err = &Error{Line: lineOf(node), Problem: fmt.Sprintf("the file is larger than %d MiB"+remedy, maxExpandedBytes>>20)}
	}
}

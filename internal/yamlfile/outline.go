package yamlfile

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml/token"
)

// An outline follows the nesting of a document through its tokens, to refuse
// what the parser would be slow on, or would misread.
type outline struct {
	tokens token.Tokens // without comments
	levels []level      // from the outermost

	properties int // tags and anchors in a row, each of which nests
	empties    int
	documents  int
}

// A level is a bracket, or the keys and dashes that start in one column.
type level struct {
	bracket token.Type // or zero
	column  int
	keys    int
	path    int // the length of the keys that lead to its latest value
}

func checkOutline(tokens token.Tokens) *Error {
	o := outline{tokens: tokens}
	for i, t := range tokens {
		if problem := o.step(i); problem != "" {
			return &Error{Line: t.Position.Line, Problem: problem}
		}
		// Bytes of another encoding do no harm in a comment.
		if strings.ContainsRune(t.Value, utf8.RuneError) {
			return &Error{Line: t.Position.Line, Value: t.Value, Problem: "not UTF-8; save the file as UTF-8"}
		}
		if number, split := o.splitNumber(i); split {
			return &Error{Line: t.Position.Line, Value: number, Problem: ambiguousComma}
		}
	}
	return nil
}

// kind returns the type of a token, or zero beyond the ends.
func (o *outline) kind(i int) token.Type {
	if i < 0 || i >= len(o.tokens) {
		return token.UnknownType
	}
	return o.tokens[i].Type
}

func (o *outline) top() level {
	if len(o.levels) == 0 {
		return level{}
	}
	return o.levels[len(o.levels)-1]
}

func (o *outline) pop() { o.levels = o.levels[:max(len(o.levels)-1, 0)] }

// step takes in a token, and returns the limit that it breaks, if any.
func (o *outline) step(i int) (problem string) {
	switch kind := o.kind(i); {
	case kind == token.TagType, kind == token.AnchorType:
		o.properties++
	case o.kind(i-1) != token.AnchorType:
		o.properties = 0
	}

	switch kind := o.kind(i); kind {
	case token.SequenceStartType, token.MappingStartType:
		o.levels = append(o.levels, level{bracket: kind, path: o.top().path})
	case token.CollectEntryType:
		o.endItem(i)
	case token.SequenceEndType, token.MappingEndType:
		o.endItem(i)
		o.pop()
	case token.DocumentHeaderType, token.DocumentEndType:
		o.levels = nil
		o.documents++
	default:
		if kind == token.SequenceEntryType || kind == token.MappingKeyType || o.kind(i+1) == token.MappingValueType {
			o.startEntry(i)
		}
	}

	switch {
	case len(o.levels)+o.properties > maxDepth:
		return fmt.Sprintf("nested more than %d levels deep; check the brackets and the indentation", maxDepth)
	case o.top().path > maxPathLength:
		return fmt.Sprintf("this key and those that lead to it are longer than %d bytes; is it the right file?", maxPathLength)
	case o.top().keys > maxKeys:
		return fmt.Sprintf(`more than %d keys in one mapping; if it is a list, start each item with "- "`, maxKeys)
	case o.documents > maxDocuments:
		return fmt.Sprintf(`more than %d lines of "---" or "..."; keep to one document`, maxDocuments)
	case int64(o.empties)*int64(len(o.tokens)) > maxEmptiesTimesTokens:
		return fmt.Sprintf("%d keys or items have no value, too many for a file of this size; leave them out", o.empties)
	}
	return ""
}

// startEntry takes in a key or a dash.
func (o *outline) startEntry(i int) {
	t := o.tokens[i]
	entry, isDash := level{column: t.Position.Column}, t.Type == token.SequenceEntryType

	nested := true
	for top := o.top(); len(o.levels) > 0 && top.bracket == 0 && top.column >= entry.column; top = o.top() {
		if top.column == entry.column {
			if isDash && top.keys > 0 {
				break // a list may start in the column of its key
			}
			entry.keys = top.keys
		}
		nested = false
		o.pop()
	}
	if before := o.kind(i - 1); !nested && (before == token.MappingValueType || before == token.SequenceEntryType) {
		o.empties++
	}

	entry.path = o.top().path
	switch {
	case isDash:
	case t.Type == token.MappingKeyType && i+1 < len(o.tokens):
		entry.keys, entry.path = entry.keys+1, entry.path+len(o.tokens[i+1].Value)
	default:
		entry.keys, entry.path = entry.keys+1, entry.path+len(t.Value)
	}
	o.levels = append(o.levels, entry)
}

// endItem takes in a comma or a closing bracket.
func (o *outline) endItem(i int) {
	before := o.kind(i - 1)
	loneKey := o.top().bracket == token.MappingStartType && before != token.MappingStartType && before != token.CollectEntryType
	if loneKey || before == token.MappingValueType {
		o.empties++
	}
	for len(o.levels) > 0 && o.top().bracket == 0 {
		o.pop()
	}
}

// splitNumber finds the "1,5" of "{loss: 1,5}", which to YAML is 1 and a key 5.
func (o *outline) splitNumber(i int) (number string, split bool) {
	if o.kind(i) != token.CollectEntryType || o.top().bracket != token.MappingStartType || i+1 == len(o.tokens) {
		return "", false
	}
	whole, fraction := o.tokens[i-1], o.tokens[i+1]
	number = whole.Value + "," + fraction.Value
	return number, strings.HasPrefix(fraction.Origin, fraction.Value) && commaInNumber.MatchString(number)
}

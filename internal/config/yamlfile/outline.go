package yamlfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// An outline follows the nesting of a document through its tokens. It refuses
// what the parser would be slow on or would misread, and hands it the items of
// a long list a batch at a time, so that it never has many tokens at once.
type outline struct {
	stride
	text     string
	batches  batches
	unparsed token.Tokens // with a stand-in for each batch

	levels     []level // from the outermost
	tokens     int     // so far
	properties int     // tags and anchors in a row, each of which nests
}

// A level is a bracket, or the keys or dashes that start in one column.
type level struct {
	bracket token.Type // or zero
	column  int
	keys    int
	path    int // the length of the keys that lead to its latest value
	batch   int // in a list, the index in unparsed of the mark before the first item that is in no batch
}

// read takes in the whole text.
func (o *outline) read() *Error {
	for l := (lexer{pieceBytes: o.pieceBytes, rest: o.text}); l.rest != ""; {
		tokens, err := l.next(o.brackets())
		if err := cmp.Or(o.readPiece(tokens), err); err != nil {
			return err
		}
	}
	return nil
}

func (o *outline) readPiece(tokens token.Tokens) *Error {
	o.tokens += len(tokens)
	tokens = slices.DeleteFunc(tokens, func(t *token.Token) bool { return t.Type == token.CommentType })
	for i, t := range tokens {
		t.Prev, t.Next = nil, nil // or one token that is kept would keep them all
		next := &token.Token{}
		if i+1 < len(tokens) {
			next = tokens[i+1]
		}

		if err := o.checkToken(t, next); err != nil {
			return err
		}
		if err := o.step(t, next); err != nil {
			return err
		}
		if problem := o.excess(); problem != "" {
			return &Error{Line: t.Position.Line, Problem: problem}
		}
	}
	return nil
}

// brackets returns those that are open.
func (o *outline) brackets() (open string) {
	for _, l := range o.levels {
		switch l.bracket {
		case token.SequenceStartType:
			open += "["
		case token.MappingStartType:
			open += "{"
		}
	}
	return open
}

func (o *outline) top() level {
	if len(o.levels) == 0 {
		return level{}
	}
	return o.levels[len(o.levels)-1]
}

func (o *outline) pop() { o.levels = o.levels[:max(len(o.levels)-1, 0)] }

func (o *outline) step(t, next *token.Token) *Error {
	here := len(o.unparsed)
	o.unparsed = append(o.unparsed, t)

	switch {
	case t.Type == token.TagType, t.Type == token.AnchorType:
		o.properties++
	case here == 0 || o.unparsed[here-1].Type != token.AnchorType:
		o.properties = 0
	}

	switch t.Type {
	case token.SequenceStartType, token.MappingStartType:
		o.levels = append(o.levels, level{bracket: t.Type, path: o.top().path, batch: here})
	case token.SequenceEndType, token.MappingEndType:
		o.endItem()
		o.pop()
	case token.CollectEntryType:
		if o.endItem(); o.top().bracket == token.SequenceStartType {
			return o.parseBatch()
		}
	case token.SequenceEntryType:
		o.startEntry(t, nil)
		return o.parseBatch()
	case token.MappingKeyType:
		o.startEntry(t, next)
	case token.DocumentHeaderType, token.DocumentEndType:
		o.levels = nil
	default:
		if t.Value == "TAG" && next.Value == "!!" && here > 0 && o.unparsed[here-1].Type == token.DirectiveType {
			next.Value = "!" // or the parser takes all that has a tag for a word, and may panic
		}
		if next.Type == token.MappingValueType {
			o.startEntry(o.startOfKey(), t)
		}
	}
	return nil
}

// startOfKey returns the latest token, or the first of the anchor, tag or "*"
// that lead up to it in its line.
func (o *outline) startOfKey() *token.Token {
	i := len(o.unparsed) - 1
	line := o.unparsed[i].Position.Line
	leads := func(back int, kinds ...token.Type) bool {
		return i >= back && o.unparsed[i-back].Position.Line == line && slices.Contains(kinds, o.unparsed[i-back].Type)
	}
	for {
		switch {
		case leads(1, token.TagType, token.AliasType, token.AnchorType):
			i--
		case leads(2, token.AnchorType):
			i -= 2
		default:
			return o.unparsed[i]
		}
	}
}

// startEntry takes in an entry of a mapping, or with no key an item of a list.
func (o *outline) startEntry(first, key *token.Token) {
	entry := level{column: first.Position.Column, batch: len(o.unparsed) - 1}
	for top := o.top(); len(o.levels) > 0 && top.bracket == 0 && top.column >= entry.column; top = o.top() {
		if top.column == entry.column {
			if key == nil && top.keys > 0 {
				break // a list may start in the column of its key
			}
			entry.keys, entry.batch = top.keys, top.batch
		}
		o.pop()
	}

	entry.path = o.top().path
	if key != nil {
		entry.keys, entry.path = entry.keys+1, entry.path+len(key.Value)
	}
	o.levels = append(o.levels, entry)
}

// endItem goes back to the innermost bracket.
func (o *outline) endItem() {
	for len(o.levels) > 0 && o.top().bracket == 0 {
		o.pop()
	}
}

// parseBatch follows the comma or dash that ends an item. If the list has enough
// items by now, it parses them as a list of their own, and leaves one token in
// their place.
func (o *outline) parseBatch() *Error {
	l := &o.levels[len(o.levels)-1]
	batch := o.unparsed[l.batch:]
	if len(batch) <= o.batchTokens {
		return nil
	}
	first, last := batch[0], batch[len(batch)-1]
	place := *batch[1].Position
	standIn := token.String("", "", &place)

	batch = slices.Clone(batch)
	if l.bracket != 0 {
		batch[0] = token.SequenceStart("[", first.Position)
		batch = append(batch, token.SequenceEnd("]", last.Position))
	} else {
		place.Line, place.Column = first.Position.Line, first.Position.Column+1
	}
	tree, err := parser.Parse(batch, 0)
	if err != nil {
		return syntaxError(o.text, err)
	}
	items := o.batches.convert(tree.Docs[0].Body).children
	if l.bracket == 0 {
		// The last dash starts the next batch. A tag with no value swallows it.
		end := items[len(items)-1]
		if end.kind != null {
			return &Error{Line: int(end.line), Problem: "a tag before here has no value; remove it"}
		}
		items = items[:len(items)-1]
	}

	o.batches[standIn] = items
	o.unparsed = append(o.unparsed[:l.batch+1], standIn, last)
	l.batch = len(o.unparsed) - 1
	return nil
}

// excess returns the limit that the tokens so far break, if any.
func (o *outline) excess() string {
	switch {
	case len(o.levels)+o.properties > maxDepth:
		return fmt.Sprintf("nested more than %d levels deep; check the brackets and the indentation", maxDepth)
	case o.top().path > maxPathLength:
		return fmt.Sprintf("this key and those that lead to it are longer than %d bytes; is it the right file?", maxPathLength)
	case o.top().keys > maxKeys:
		return fmt.Sprintf(`more than %d keys in one mapping; if it is a list, start each item with "- "`, maxKeys)
	case o.tokens > maxTokens:
		return fmt.Sprintf("more than %d words and punctuation marks; is it the right file?", maxTokens)
	case len(o.unparsed)-2*len(o.batches) > maxUnparsed:
		return fmt.Sprintf("more than %d words and punctuation marks are not items of a list; check the brackets and dashes before here", maxUnparsed)
	}
	return ""
}

// checkToken refuses a token that is wrong in itself.
func (o *outline) checkToken(t, next *token.Token) *Error {
	switch {
	case tooLong(t):
		return &Error{Line: t.Position.Line, Problem: fmt.Sprintf("a value is longer than %d KiB; check the quotes and the indentation", maxValueLength>>10)}
	case strings.ContainsRune(t.Value, utf8.RuneError): // which does no harm in a comment
		return &Error{Line: t.Position.Line, Value: t.Value, Problem: "not UTF-8; save the file as UTF-8"}
	case t.Type == token.DoubleQuoteType && strings.Contains(t.Value, "\t") && strings.Contains(strings.TrimSpace(t.Origin), "\t"):
		// The scanner skips what follows such a string.
		return &Error{Line: t.Position.Line, Value: t.Value, Problem: "a tab within quotes; use a space"}
	case t.Type == token.CollectEntryType && strings.IndexAny(next.Origin, "0123456789") == 0:
		// To YAML, "{loss: 1,5}" is 1 and a key 5.
		if o.endItem(); o.top().bracket == token.MappingStartType {
			if number := o.unparsed[len(o.unparsed)-1].Value + "," + next.Value; commaInNumber.MatchString(number) {
				return &Error{Line: t.Position.Line, Value: number, Problem: ambiguousComma}
			}
		}
	}
	return nil
}

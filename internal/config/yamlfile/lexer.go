package yamlfile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/scanner"
	"github.com/goccy/go-yaml/token"
)

// A lexer scans a text a piece at a time, since the library's scanner returns all
// of its tokens at once, at 200 bytes each.
//
// A piece starts at a separator: a comma within brackets, or the dash of an item.
// There the scanner needs to know only its column and the brackets that are open.
// Only the scanner can tell a separator from a comma in a comment or a string, so
// a cut stands only if the scan up to it ends in one.
type lexer struct {
	pieceBytes int
	rest       string
	start      *token.Position // of the separator that rest starts with, if any
}

// next returns the tokens of the next piece. An invalid token is the last of the
// text. With an error come the tokens that led to it.
func (l *lexer) next(brackets string) (token.Tokens, *Error) {
	for size := l.pieceBytes; size < len(l.rest); size += min(size, maxPieceTokens) {
		end := 1 + max(strings.LastIndex(l.rest[:size], ","), strings.LastIndex(l.rest[:size], "- "))
		if end <= size/2 {
			end = size
		}
		tokens := l.scan(brackets, l.rest[:end]+" ")
		if l.cut(tokens, end) {
			return tokens[:len(tokens)-1], nil
		}
		if end := afterLastSeparator(l.rest[:end], tokens); end > 0 {
			if tokens := l.scan(brackets, l.rest[:end]+" "); l.cut(tokens, end) {
				return tokens[:len(tokens)-1], nil
			}
		}
		if len(tokens) > maxPieceTokens || slices.ContainsFunc(tokens, tooLong) {
			problem := fmt.Sprintf("more than %d words and comments follow with no item of a list; is it the right file?", maxPieceTokens)
			return tokens, &Error{Line: tokens[0].Position.Line, Problem: problem}
		}
	}
	tokens := l.scan(brackets, l.rest)
	l.rest = ""
	return tokens, nil
}

func tooLong(t *token.Token) bool {
	return t.Type != token.CommentType && len(t.Value) > maxValueLength
}

// scan returns the tokens of a piece, with their places in the whole text.
func (l *lexer) scan(brackets, piece string) token.Tokens {
	const longestIndent = 200
	if l.start != nil {
		piece = brackets + "\n" + strings.Repeat(" ", min(max(l.start.Column-1, 0), longestIndent)) + piece
	}
	var s scanner.Scanner
	s.Init(piece)
	tokens, _ := s.Scan() // the error is also the last token
	if l.start == nil {
		return tokens
	}

	tokens = tokens[len(brackets):]
	first := *tokens[0].Position
	for _, t := range tokens {
		if t.Position.Line == first.Line {
			t.Position.Column += l.start.Column - first.Column
		}
		t.Position.Line += l.start.Line - first.Line
	}
	return tokens
}

// cut starts the next piece at the byte before end, if the tokens up to there show
// that it is a separator.
func (l *lexer) cut(tokens token.Tokens, end int) bool {
	if len(tokens) < 2 {
		return false
	}
	last, rest := tokens[len(tokens)-1], l.rest[end-1:]
	comma := last.Type == token.CollectEntryType && rest[0] == ','
	dash := last.Type == token.SequenceEntryType && (strings.HasPrefix(rest, "- ") || strings.HasPrefix(rest, "-\n"))
	if comma || dash {
		l.rest, l.start = rest, last.Position
	}
	return comma || dash
}

// afterLastSeparator guesses where the last separator of a piece ends, or returns 0.
// The offsets that the scanner gives drift, so it counts the marks that follow.
func afterLastSeparator(piece string, tokens token.Tokens) int {
	for i, t := range slices.Backward(tokens) {
		if t.Type != token.CollectEntryType && t.Type != token.SequenceEntryType {
			continue
		}
		for _, later := range tokens[i+1:] {
			for range strings.Count(later.Origin, t.Value) {
				piece = piece[:max(strings.LastIndex(piece, t.Value), 0)]
			}
		}
		return strings.LastIndex(piece, t.Value) + 1
	}
	return 0
}

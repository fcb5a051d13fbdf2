package yamlfile

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
	"golang.org/x/text/width"
)

const byteOrderMark = "\uFEFF"

var (
	// These tabs count as spaces: those before a comment, a closing bracket or the
	// end of a line, and those between the items of a line.
	harmlessTabs = regexp.MustCompile(`(?m)^ *\t[ \t]*(?:[#,\]}]|$)|[-,{\[] *\t[ \t]*`)

	// Directives change nothing here, and the library refuses "%YAML 1.2". Only comments
	// may come between a directive and the "---" that starts its document.
	directives = regexp.MustCompile(`(?m)^%.*\n(?:%.*\n|[ \t]*(?:#.*)?\n)*---`)

	// YAML reads "? key: value" as a key that is itself a mapping, which no setting has.
	needlessQuestionMark = regexp.MustCompile(`(?m)^( *(?:- +)?)\? +([a-z_<]+[46]?:\s)`)

	commaInNumber = regexp.MustCompile(`^[-+]?[0-9.]+,[0-9]`)
	missingSpace  = regexp.MustCompile(`^(?:- +)?[a-z_]+(?::[^ \t]| *=)`)
)

const (
	ambiguousComma = "a comma in a number is ambiguous; use a decimal point and no grouping, as in 1.5 or 1500"
	noSpace        = `a key needs a colon and a space after it, as in "rate: 40Mbit"`
)

// decodeText returns a file as UTF-8 with Unix line ends and no directives, and whether it is text.
func decodeText(data []byte) (string, bool) {
	text, _, err := transform.String(encodingOf(data).NewDecoder(), string(data))
	if err != nil || strings.Contains(text, "\x00") {
		return "", false
	}

	// Files that were concatenated have a byte-order mark at the start of each part.
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimLeft(text, byteOrderMark))
	text = strings.ReplaceAll(text, "\n"+byteOrderMark, "\n")
	if strings.Contains(text, "\t") {
		text = harmlessTabs.ReplaceAllStringFunc(text, func(s string) string { return strings.ReplaceAll(s, "\t", " ") })
	}
	if strings.Contains(text, "? ") {
		text = needlessQuestionMark.ReplaceAllString(text, "$1$2")
	}
	return directives.ReplaceAllStringFunc(text, func(s string) string { return strings.Repeat("\n", strings.Count(s, "\n")) + "---" }), true
}

// encodingOf detects the encoding from the byte-order mark, or else from the zero bytes
// of the first character, which is ASCII (YAML 1.2, section 5.2).
func encodingOf(data []byte) encoding.Encoding {
	has := func(at int, mark string) bool { return len(data) >= at && bytes.HasPrefix(data[at:], []byte(mark)) }
	switch {
	case has(0, "\x00\x00\xFE\xFF"), has(0, "\x00\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has(0, "\xFF\xFE\x00\x00"), has(1, "\x00\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has(0, "\xFE\xFF"), has(0, "\x00"):
		return utf.UTF16(utf.BigEndian, utf.IgnoreBOM)
	case has(0, "\xFF\xFE"), has(1, "\x00"):
		return utf.UTF16(utf.LittleEndian, utf.IgnoreBOM)
	}
	return utf.UTF8
}

// lookalike describes the first character that is invisible, or that only looks like
// ASCII. Text that was pasted from a word processor or a web page often has them.
func lookalike(text string) string {
	for _, r := range text {
		var what string
		switch {
		case r == '\t', r == '\n', r >= ' ' && r <= '~':
			continue
		case unicode.Is(unicode.Zs, r):
			what = "a no-break or other special space; use a plain one"
		case unicode.In(r, unicode.Cf, unicode.Cc):
			what = "an invisible character; remove it"
		case unicode.In(r, unicode.Pi, unicode.Pf):
			what = `a typographic quote; use " or '`
		case unicode.Is(unicode.Pd, r), r == '−':
			what = "a typographic dash; use -"
		case width.LookupRune(r).Kind() == width.EastAsianFullwidth:
			what = "a full-width character; use " + width.Narrow.String(string(r))
		default:
			continue
		}
		return fmt.Sprintf("%U is %s", r, what)
	}
	return ""
}

// commonMistake names the usual reason why a line is not YAML, if it has one.
func commonMistake(line string) string {
	line, _, _ = strings.Cut(" "+line, " #")
	switch content := strings.TrimSpace(line); {
	case strings.HasPrefix(strings.TrimLeft(line, " "), "\t"):
		return "indented with a tab; use spaces"
	case strings.HasPrefix(content, "```"):
		return "a Markdown code fence; remove it, and the one at the other end"
	case lookalike(line) != "":
		return lookalike(line)
	case missingSpace.MatchString(content):
		return noSpace
	}
	return ""
}

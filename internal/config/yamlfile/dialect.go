package yamlfile

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	escapedRune   = regexp.MustCompile(`\$U[0-9A-F]{6}`)
	surrogatePair = regexp.MustCompile(`\\u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w`)

	quotedOrComment = regexp.MustCompile(`(\B"(?:[^"\\]|\\[\s\S])*"|\B'[^']*')(?:#.*)?|([\s,\[\]{}]|: +[|>][-+]?|\n\.\.\.)#.*`)
)

// escape spells each character that is not plain ASCII as "$U" and its number. The library
// refuses control characters even in a comment, and all others in the name of an anchor.
func escape(text, also string) string {
	var b strings.Builder
	for _, r := range text {
		if r > '~' || r < ' ' && r != '\n' && r != '\t' || strings.ContainsRune(also, r) {
			fmt.Fprintf(&b, "$U%06X", r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

func unescape(text string) string {
	return escapedRune.ReplaceAllStringFunc(text, func(s string) string {
		number, _ := strconv.ParseInt(s[2:], 16, 32) // the pattern admits only digits
		return string(rune(number))
	})
}

// repairs rewrite what the library refuses. None of them adds or removes a line.
var repairs = []struct {
	pattern *regexp.Regexp
	with    string
}{
	// The padding moves the colon past the indentation of the block around it, as the library demands.
	{regexp.MustCompile(`([{,]\s*"?[a-z_]+[46]?"?):`), "$1                : "}, // {loss:1}

	{regexp.MustCompile(`::([,}])`), ":$$U00003A$1"},                                // {to: 2001:db8::}
	{regexp.MustCompile(`\{(\s*),`), "{$1"},                                         // {, loss: 1}
	{regexp.MustCompile(`([\s,\[{])!\S* *`), "$1"},                                  // a tag that no directive defines
	{regexp.MustCompile(`:( +[&*])[ \t]+`), ":$1"},                                  // rules: * shared
	{regexp.MustCompile(`:( +)-([,}])`), ":$1$$U00002D$2"},                          // {name: -}
	{regexp.MustCompile(`:( +)%`), ":$1$$U000025"},                                  // name: %gold
	{regexp.MustCompile(`((?::|&\S+|: +[|>][-+]?)\s*\n +)\t+`), "$1"},               // a tab after the first key's indentation
	{regexp.MustCompile(`(?m):((?: +&\S+)?\s*\n *)(\[|[^-.\s][^:\n]*$)`), ":$1 $2"}, // a value that is not indented
}

// repair rewrites a file that the library has refused, because the first release accepted
// more and its files must still open. It first removes the comments, which needed no space
// before them, and hides the punctuation within quotes from the repairs.
func repair(text string) string {
	text = quotedOrComment.ReplaceAllStringFunc("\n"+text, func(s string) string {
		parts := quotedOrComment.FindStringSubmatch(s)
		return escape(surrogatePair.ReplaceAllStringFunc(parts[1], joinSurrogates), ":,!%") + parts[2]
	})
	for _, r := range repairs {
		text = r.pattern.ReplaceAllString(text, r.with)
	}
	return text[1:]
}

// joinSurrogates returns the character that JSON writes as two escapes.
func joinSurrogates(pair string) string {
	_ = json.Unmarshal([]byte(`"`+pair+`"`), &pair) // a wrong pair stays, for the library to refuse
	return pair
}

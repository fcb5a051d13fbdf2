// Package shell puts users' names into commands that someone will paste.
package shell

import (
	"regexp"
	"strings"
)

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./:=-]+$`)

// Quote keeps a word one word, and text, in a shell. A backslash goes outside the
// quotes, since fish reads it inside them.
func Quote(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.NewReplacer(`'`, `'\''`, `\`, `'\\'`).Replace(word) + "'"
}

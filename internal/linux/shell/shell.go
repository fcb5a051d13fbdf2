// Package shell quotes names for the commands that messages suggest, so that they are safe
// to paste.
package shell

import (
	"regexp"
	"strings"
)

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./:=-]+$`)

// Quote returns a word in a form that a shell reads as one literal argument. A backslash
// goes outside the quotes, because fish interprets it inside them.
func Quote(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.NewReplacer(`'`, `'\''`, `\`, `'\\'`).Replace(word) + "'"
}

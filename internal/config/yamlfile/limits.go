package yamlfile

import (
	"fmt"
	"regexp"
	"strings"
)

// The limits on a file, which docs/configuration.md states. Each is checked before the
// step whose cost it bounds.
const (
	maxFileSize = 1 << 20

	// The time goes by the token. A megabyte of routes has 400,000.
	maxTokens = 500_000

	// The memory goes by the size of a piece, which grows until it can be cut.
	maxPieceTokens = 50_000
	maxValueLength = 64 << 10

	// The bytes that the scanner may read again, and a run that it reads again
	// from each of its bytes.
	maxReread = 20_000_000
	maxAngles = 1000

	// The parser recurses at each level, and gives each value a copy of the
	// keys that lead to it.
	maxDepth      = 32
	maxPathLength = 128

	// The parser's work grows with the square of a mapping's keys, and of the
	// tokens that it has at once. The items of a list go to it in batches.
	maxKeys     = 256
	maxUnparsed = 5000

	// These leave room for 64 ports that share 1000 rules, with five merges in each.
	maxExpandedItems = 400_000
	maxExpandedBytes = 32 << 20
)

// A stride is how much of a file the library has at a time. It changes the result
// only for YAML that the library itself misreads, or that is not valid.
type stride struct{ pieceBytes, batchTokens int }

var usualStride = stride{pieceBytes: 16 << 10, batchTokens: 250}

// checkLines refuses the text that the scanner would be slow on. It reads to the
// end of the line from each tab in a string, and copies a text that starts with
// "|" or ">" for each blank line at its end.
func checkLines(text string) *Error {
	var (
		number, blanks int
		afterTabs      int64
		angles         = strings.Repeat("<", maxAngles+1)
		mayHaveBlock   bool
	)
	for line := range strings.Lines(text) {
		number++
		if blanks++; strings.TrimSpace(line) != "" {
			blanks = 0
		}
		mayHaveBlock = mayHaveBlock || mayStartBlock(line)
		afterTabs += int64(strings.Count(line, "\t")) * int64(len(line))

		switch {
		case afterTabs > maxReread:
			return &Error{Line: number, Problem: "too many tabs in long lines; use spaces"}
		case mayHaveBlock && int64(blanks)*int64(len(text)) > maxReread:
			return &Error{Line: number, Problem: fmt.Sprintf("%d blank lines in a row, too many for a file of this size; remove them", blanks)}
		case strings.Contains(line, angles):
			return &Error{Line: number, Problem: fmt.Sprintf(`more than %d "<" in a row; is it the right file?`, maxAngles)}
		}
	}
	return nil
}

var (
	blockHeader = regexp.MustCompile(`[|>][-+0-9]*\s*(?:#.*\s*)?$`)

	// A line with a quote may be the end of a string instead.
	commentLine = regexp.MustCompile(`^ *#[^"']*$`)
)

func mayStartBlock(line string) bool {
	return strings.ContainsAny(line, "|>") && blockHeader.MatchString(line) && !commentLine.MatchString(line)
}

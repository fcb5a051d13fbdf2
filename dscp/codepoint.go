// Package dscp names Differentiated Services codepoints, maps them to traffic
// classes, and carries a class and a virtual count in their six bits.
package dscp

import (
	"errors"
	"strconv"
	"strings"
)

// A Codepoint is the six DSCP bits of an IP header (RFC 2474).
type Codepoint uint8

// MaxCodepoint is the largest codepoint.
const MaxCodepoint = 63

const codepoints = MaxCodepoint + 1

// names holds the standard codepoints: class selectors (RFC 2474), assured
// forwarding (RFC 2597), EF (RFC 3246), VOICE-ADMIT (RFC 5865) and LE (RFC 8622).
var names = [codepoints]string{
	0: "CS0", 8: "CS1", 16: "CS2", 24: "CS3", 32: "CS4", 40: "CS5", 48: "CS6", 56: "CS7",
	10: "AF11", 12: "AF12", 14: "AF13",
	18: "AF21", 20: "AF22", 22: "AF23",
	26: "AF31", 28: "AF32", 30: "AF33",
	34: "AF41", 36: "AF42", 38: "AF43",
	46: "EF", 44: "VOICE-ADMIT", 1: "LE",
}

// Parse reads a codepoint's name, in any letter case, or its number from 0 to
// 63, in decimal or after "0x". BE and DF are other names of CS0.
func Parse(text string) (Codepoint, error) {
	text = strings.ToUpper(strings.TrimSpace(text))
	if text == "BE" || text == "DF" {
		return 0, nil
	}
	for c, name := range names {
		if name != "" && name == text {
			return Codepoint(c), nil
		}
	}

	base := 10
	digits, hex := strings.CutPrefix(text, "0X")
	if hex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 64)
	switch {
	case err != nil:
		return 0, errors.New("unknown codepoint; use a name such as AF11, CS1 or EF, or a number from 0 to 63")
	case n >= codepoints:
		return 0, errors.New("out of range; use a number from 0 to 63 (a TOS byte divided by 4)")
	}
	return Codepoint(n), nil
}

// String returns the codepoint's name, or its number if it has none.
func (c Codepoint) String() string {
	if c < codepoints && names[c] != "" {
		return names[c]
	}
	return strconv.Itoa(int(c))
}

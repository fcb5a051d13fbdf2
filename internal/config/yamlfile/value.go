package yamlfile

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Value is one setting of a file, which the file may leave out.
type Value struct {
	node
	file       *File
	parent     *Value // nil for the root
	index      int    // in a list
	overridden bool
}

// setting returns the path of the value, such as "ports[1].rate".
func (v Value) setting() string {
	switch {
	case v.parent == nil:
		return ""
	case v.key == "":
		return fmt.Sprintf("%s[%d]", v.parent.setting(), v.index)
	}
	return strings.TrimPrefix(v.parent.setting()+"."+v.key, ".")
}

// Present reports whether the file has the setting.
func (v Value) Present() bool { return v.kind != absent }

func (v Value) describe(format string, args ...any) *Error {
	e := &Error{File: v.file.name, Line: v.line, Setting: v.setting(), Value: v.text, Problem: fmt.Sprintf(format, args...)}
	if v.overridden {
		e.File, e.Line = "command line", 0
	}
	return e
}

// Fail complains of the value, unless there has been a complaint already.
func (v Value) Fail(format string, args ...any) {
	if v.file.err != nil {
		return
	}
	v.file.err = v.describe(format, args...)
	if note := lookalike(v.file.err.Value); note != "" {
		v.file.err.Problem += " (" + note + ")"
	}
}

// Warn records that the value is allowed, but is probably a mistake.
func (v Value) Warn(format string, args ...any) {
	// An alias repeats a setting, but one warning for its line is enough.
	warning := v.describe(format, args...)
	if place := (Error{Line: warning.Line, Problem: warning.Problem}); !v.file.warned[place] {
		v.file.warned[place] = true
		v.file.warnings = append(v.file.warnings, warning)
	}
}

// Required complains if the setting is left out. The example is a value for it.
func (v Value) Required(example string) Value {
	if v.file.root.kind == absent {
		v.Fail("missing; add it, as in %q (the file is empty)", v.key+": "+example)
	} else if !v.Present() {
		v.Fail("missing; add it, as in %q", v.key+": "+example)
	}
	return v
}

// Text returns a single value as it is written.
func (v Value) Text() string {
	text := strings.TrimSpace(v.text)
	if v.kind == list || v.kind == mapping {
		v.Fail("expected a single value, not a list or a mapping")
	} else if v.Present() && text == "" {
		v.Fail("has no value; give it one, or leave the key out")
	}
	return text
}

// Word returns a keyword, in lower case.
func (v Value) Word() string { return strings.ToLower(v.Text()) }

// Convert returns the result of parse, or zero if the setting is left out. An
// error from parse is the complaint.
func Convert[T any](v Value, parse func(string) (T, error)) (result T) {
	if text := v.Text(); text != "" {
		var err error
		if result, err = parse(text); err != nil {
			v.Fail("%v", err)
		}
	}
	return result
}

// convertNumber is Convert for text that starts with a number.
func convertNumber[T any](v Value, parse func(string) (T, error)) T {
	if commaInNumber.MatchString(v.Text()) {
		v.Fail(ambiguousComma)
	}
	return Convert(v, parse)
}

// Int returns a whole number in a range. It may be written in hexadecimal.
func (v Value) Int(least, most int) int {
	return convertNumber(v, func(text string) (int, error) {
		base := 10 // a leading zero does not make it octal
		digits, hex := strings.CutPrefix(strings.ToLower(text), "0x")
		if hex {
			base = 16
		}
		n, err := strconv.ParseInt(digits, base, 0)
		switch {
		case err == nil && int(n) >= least && int(n) <= most:
			return int(n), nil
		case most == math.MaxInt:
			return 0, fmt.Errorf("use a whole number of %d or more, with no unit", least)
		default:
			return 0, fmt.Errorf("use a whole number from %d to %d", least, most)
		}
	})
}

// Count returns a whole number above zero.
func (v Value) Count() int { return v.Int(1, math.MaxInt) }

// Positive returns a number above zero.
func (v Value) Positive() float64 {
	return convertNumber(v, func(text string) (float64, error) {
		x, err := strconv.ParseFloat(text, 64)
		if err != nil || !(x > 0) || math.IsInf(x, 0) {
			return 0, errors.New("use a number above 0, with a decimal point and no unit, such as 2 or 0.25")
		}
		return x, nil
	})
}

// Bool returns true or false.
func (v Value) Bool() bool {
	return Convert(v, func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			return true, nil
		case "false", "no", "off":
			return false, nil
		}
		return false, errors.New("use true or false")
	})
}

// Duration returns a time with a unit.
func (v Value) Duration() time.Duration {
	return convertNumber(v, func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(text), "")))
		if err != nil || d < 0 {
			return 0, errors.New("not a time; write a number and a unit, such as 500us, 5ms or 1.5s")
		}
		return d, nil
	})
}

// PositiveDuration returns a time above zero.
func (v Value) PositiveDuration() time.Duration {
	d := v.Duration()
	if v.Present() && d == 0 {
		v.Fail("use a time above 0")
	}
	return d
}

// Choice returns one of some keywords. The first is the default.
func (v Value) Choice(words ...string) string {
	word := v.Word()
	if slices.Contains(words, word) {
		return word
	}
	if v.Present() {
		v.Fail("unknown word; %s", Suggest(word, words))
	}
	return words[0]
}

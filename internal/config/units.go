package config

import (
	"cmp"
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

// Share decodes a number from 0 to 1, which may be written as a percentage.
func Share(v yamlfile.Value) float64 {
	return yamlfile.Convert(v, func(text string) (float64, error) {
		number, isPercentage := strings.CutSuffix(text, "%")
		if number = strings.TrimSpace(number); isPercentage {
			number += "e-2" // unlike a division by 100, this makes 0.1% exactly equal to 0.001
		}
		share, err := strconv.ParseFloat(number, 64)
		if err != nil || !(share >= 0 && share <= 1) {
			return 0, errors.New("not a share from 0 to 100%; write it as 10% or 0.1")
		}
		return share, nil
	})
}

// ParseRateOrPause is [aqm.ParseRate] for the rate of a running link, which may also be 0 or 0Mbit.
func ParseRateOrPause(text string) (aqm.Rate, error) {
	if parts := zeroSyntax.FindStringSubmatch(strings.TrimSpace(text)); parts != nil {
		_, err := aqm.ParseRate("1" + cmp.Or(parts[1], "bit")) // only the unit can be wrong
		return 0, err
	}
	return aqm.ParseRate(text)
}

var zeroSyntax = regexp.MustCompile(`^0+(?:\.0*)?\s*([A-Za-z/]*)$`)

var (
	decimalUnits = map[string]float64{"kB": 1e3, "KB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}

	// binaryUnits may be in any other case. They are IEC's, and those of tc(8).
	binaryUnits = map[string]float64{
		"": 1, "b": 1, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
		"k": 1 << 10, "kb": 1 << 10, "kbit": 1 << 10 / 8,
		"m": 1 << 20, "mb": 1 << 20, "mbit": 1 << 20 / 8,
		"g": 1 << 30, "gb": 1 << 30, "gbit": 1 << 30 / 8,
	}
)

// splitBytes returns the number of a size, and the bytes in its unit. Those are 0 for an unknown unit.
func splitBytes(text string) (number string, unit float64) {
	number = strings.TrimRightFunc(text, unicode.IsLetter)
	name := text[len(number):]
	return strings.TrimSpace(number), cmp.Or(decimalUnits[name], binaryUnits[strings.ToLower(name)])
}

// ParseBytes reads a number of bytes above zero, such as 1500, 300KB, 4MiB or tc's 300kb.
func ParseBytes(text string) (int64, error) {
	number, unit := splitBytes(text)
	x, err := strconv.ParseFloat(number, 64)
	if x *= unit; err != nil || !(x >= 1 && x <= 1e15) {
		return 0, errors.New("not a number of bytes from 1B to 1000TB; write it as 300KB, 10MB or 4MiB")
	}
	return int64(math.Round(x)), nil
}

// hasUnit reports whether a value ends in letters that are not hexadecimal digits.
func hasUnit(v yamlfile.Value) bool {
	return strings.TrimRightFunc(v.Text(), unicode.IsLetter) != v.Text() && !strings.HasPrefix(v.Word(), "0x")
}

// decodeBytes reads a size in a range. Without a unit it is a whole number of bytes.
func decodeBytes(v yamlfile.Value, least, most int) int {
	if !hasUnit(v) {
		return v.Int(least, most)
	}
	bytes := yamlfile.Convert(v, ParseBytes)
	if bytes > int64(most) {
		v.Fail("too large; use at most %dB", most)
	}
	return int(bytes)
}

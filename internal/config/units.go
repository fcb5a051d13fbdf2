package config

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"unicode"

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

var byteUnits = map[string]float64{
	"": 1, "B": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "TiB": 1 << 40,
}

// ParseBytes reads a number of bytes above zero, such as 1500, 300KB or 4MiB.
func ParseBytes(text string) (int64, error) {
	number := strings.TrimRightFunc(text, unicode.IsLetter)
	unit, known := byteUnits[text[len(number):]]
	x, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if x *= unit; err != nil || !known || !(x >= 1 && x <= 1e15) {
		return 0, errors.New("not a number of bytes from 1B to 1000TB; write it as 300KB, 10MB or 4MiB")
	}
	return int64(math.Round(x)), nil
}

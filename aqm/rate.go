package aqm

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A Rate is the speed of a link, in bits per second.
type Rate int64

// The units of a rate.
const (
	Kbit Rate = 1e3
	Mbit Rate = 1e6
	Gbit Rate = 1e9
	Tbit Rate = 1e12
)

const maxRate = 100 * Tbit

var (
	rateSyntax  = regexp.MustCompile(`^([-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?)[\s\p{Zs}]*(\S*)$`)
	bytesSyntax = regexp.MustCompile(`B(/[sS]|ps)?$`)
	unitSyntax  = regexp.MustCompile(`^(?:([kmgt])(i?))?(?:bits?(?:/s|/sec)?|bps|b/s|b)?$`)
)

// ParseRate reads a rate in tc's spelling ("40mbit", "1Gibit") or a usual one
// ("40 Mbit/s", "40M"). "Mbps" means bits, as it does to people; tc takes it
// for bytes.
func ParseRate(text string) (Rate, error) {
	const remedy = "write a number and a unit, such as 500Kbit, 40Mbit or 1Gbit"

	parts := rateSyntax.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return 0, errors.New("not a rate; " + remedy)
	}
	number, unit := parts[1], parts[2]
	value, err := strconv.ParseFloat(number, 64)
	prefix := unitSyntax.FindStringSubmatch(strings.ToLower(unit))
	switch {
	case strings.Contains(number, ","):
		return 0, errors.New("a comma is ambiguous; use a decimal point and no grouping, as in 1.5Mbit")
	case err != nil:
		return 0, errors.New("not a rate; " + remedy)
	case unit == "":
		return 0, errors.New("the rate has no unit; " + remedy)
	case bytesSyntax.MatchString(unit):
		return 0, fmt.Errorf("%q could mean bytes or bits; give the rate in bits, such as 40Mbit", unit)
	case prefix == nil:
		return 0, fmt.Errorf("unknown unit %q; %s", unit, remedy)
	}

	if prefix[1] != "" {
		base := 1000.0
		if prefix[2] == "i" {
			base = 1024
		}
		value *= math.Pow(base, float64(strings.Index("kmgt", prefix[1])+1))
	}
	if value < 1 || value > float64(maxRate) {
		return 0, fmt.Errorf("out of range; use 1bit to %v", maxRate)
	}
	return Rate(math.Round(value)), nil
}

// String returns the rate in a form that ParseRate reads back exactly.
func (r Rate) String() string {
	for _, unit := range []struct {
		size Rate
		name string
	}{{Tbit, "Tbit"}, {Gbit, "Gbit"}, {Mbit, "Mbit"}, {Kbit, "Kbit"}} {
		if r >= unit.size {
			return strconv.FormatFloat(float64(r)/float64(unit.size), 'f', -1, 64) + unit.name
		}
	}
	return strconv.FormatInt(int64(r), 10) + "bit"
}

// Bytes returns how many bytes the rate carries in the time d.
func (r Rate) Bytes(d time.Duration) float64 { return float64(r) / 8 * d.Seconds() }

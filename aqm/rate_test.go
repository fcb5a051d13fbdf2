package aqm

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestParseRate(t *testing.T) {
	for text, want := range map[string]Rate{
		"40mbit": 40 * Mbit, "1Gbit": Gbit, "40 Mbit/s": 40 * Mbit, "40M": 40 * Mbit, "40Mbps": 40 * Mbit,
		"40MBIT": 40 * Mbit, "40MBPS": 40 * Mbit, "40Mb": 40 * Mbit, "1.5 Mb/s": 1500 * Kbit, "64k": 64 * Kbit, "300bit": 300, "1Kibit": 1024,
		"10 Mbits/sec": 10 * Mbit, "40\u00a0Mbit": 40 * Mbit,
	} {
		if got, err := ParseRate(text); got != want || err != nil {
			t.Errorf("ParseRate(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"40": "no unit", "fast": "not a rate", "": "not a rate", "40Mbot": `unknown unit "Mbot"`, "40MB": "bytes or bits", "40MB/S": "bytes or bits",
		"5MB/s": "bytes or bits", "5MBps": "bytes or bits", "1,5Mbit": "comma", "0Mbit": "out of range",
		"-1Mbit": "out of range", "1e30Gbit": "out of range", "1.2.3M": "not a rate",
	} {
		if _, err := ParseRate(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseRate(%q) gave %v, want an error with %q", text, err, want)
		}
	}
}

func TestRateSurvivesPrinting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rate := Rate(rapid.Int64Range(1, int64(maxRate)).Draw(t, "rate"))
		if got, err := ParseRate(rate.String()); got != rate || err != nil {
			t.Fatalf("%d printed as %v and read back as %d, %v", rate, rate, got, err)
		}
	})
}

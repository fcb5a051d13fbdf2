//go:build linux

package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/monitor/control"
)

func TestSetReadsLines(t *testing.T) {
	for _, test := range []struct {
		input  string
		set    []string
		log    []string // the start of each line
		status error
	}{
		{
			input: "\uFEFFwan --rate 12Mbit\r\n\n# quiet\n --rate='1.5 Mbit/s'\t\"wan\"\nwan --rate 0\nwan --rate 0.0Mbit\nwan --rate 0.5M",
			set:   []string{"12Mbit", "1.5Mbit", "0bit", "0bit", "500Kbit"},
		},
		{
			input: "wan\nwan --rate 12\nwan --rate 0Mbot\nwan --rate 0.1bit\nwan --rate -1M\nwan --speed 1M\n--rate 1M\nlan --rate 1M\n" +
				strings.Repeat("x", 10_000) + "\nwan --rate 3M\n",
			set: []string{"3Mbit"},
			log: []string{
				"1: nothing to set", `2: --rate "12": the rate has no unit`, `3: --rate "0Mbot": unknown unit`, `4: --rate "0.1bit": out of range`,
				`5: --rate "-1M": out of range`, "6: unknown flag: --speed", "7: name a port", "8: unknown port", "9: longer than",
			},
			status: exitStatus(exitUsage),
		},
		{
			input:  "gone --rate 1M\ngone --rate 2M\nwan --rate 3M\nwan\n",
			set:    []string{"3Mbit"},
			log:    []string{"1: no router", "3: the router answers again", "4: nothing to set"},
			status: exitStatus(exitFailure),
		},
	} {
		var log strings.Builder
		var set []string
		status := setFromLines(strings.NewReader(test.input), &log, func(c control.Change) error {
			switch c.Port {
			case "lan":
				return control.InvalidError("unknown port")
			case "gone":
				return errors.New("no router")
			}
			set = append(set, fmt.Sprint(c.Rates[control.Rate]))
			return nil
		})
		starts := func(line, want string) bool { return strings.HasPrefix(line, "prorata: line "+want) }
		if !errors.Is(status, test.status) || !slices.Equal(set, test.set) || !slices.EqualFunc(slices.Collect(strings.Lines(log.String())), test.log, starts) {
			t.Errorf("%.60q sets %v, ends with %v, and logs:\n%s", test.input, set, status, &log)
		}
	}
}

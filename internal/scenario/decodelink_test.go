package scenario

import (
	"slices"
	"strings"
	"testing"
)

// The first release opened these, and used the first link in both directions.
func TestASecondLinkThatCannotHoldIsIgnored(t *testing.T) {
	const start = `
classes: [{name: gold, dscp: [default], loss: 1}]
hosts: [a, b]
routers: [r1, r2]
flows: [{from: a, to: b, class: gold, rate: 1Mbit}]
links:
  - {from: a, to: r1}
  - {from: r1, to: r2, rate: 2Mbit, carrier: {type: dscp}}
  - {from: r2, to: b}
  - `
	for _, second := range []string{
		"{from: r1, to: r2, rate: 9Mbit}",
		"{from: r2, to: r1, rate: 9Mbit, carrier: {type: shim, ethertype: 0x88B5}}",
	} {
		file := parse(t, start+second)
		s, err := Decode(file, "")
		if err != nil {
			t.Fatal(err)
		}
		hops := slices.Collect(s.Hops())
		if len(hops) != 3 || hops[1] != (Hop{Link: 1, Back: 1, From: "r1", To: "r2"}) || s.Links[1].Carrier.Type != "dscp" {
			t.Errorf("%s: the hops are %v", second, hops)
		}
		if w := file.Warnings(); len(w) != 1 || w[0].Line != 10 || !strings.Contains(w[0].Problem, "this link is ignored") {
			t.Errorf("%s: the warnings are %v", second, w)
		}
	}
}

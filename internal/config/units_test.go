package config

import (
	"testing"

	"github.com/prorata-router/prorata/aqm"
)

func TestSpellingsOfSizes(t *testing.T) {
	for text, want := range map[string]int64{
		"1500": 1500, "1500b": 1500, "300KB": 300_000, "300 kB": 300_000, "2MB": 2e6, "4MiB": 4 << 20, "4mib": 4 << 20,
		"300kb": 300 << 10, "300Kb": 300 << 10, "300k": 300 << 10, "1.5mb": 3 << 19, "2M": 2 << 20, "1gb": 1 << 30,
		"32kbit": 4096, "1Mbit": 1 << 17,
		"kb": 0, "0kb": 0, "-1kb": 0, "3kbps": 0, "3 packets": 0,
	} {
		if got, err := ParseBytes(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q is %d bytes (%v), want %d", text, got, err, want)
		}
	}
}

func TestEverySizeTakesAUnit(t *testing.T) {
	port := mustDecode(t, `classes: [{name: all, dscp: [default], loss: 1}]
ports:
  - name: eth0
    rate: 10Mbit
    queue: {discipline: fq_codel, fq_codel: {quantum: 2kb}}
    rules:
      - {match: {protocol: udp}, class: all, meter: {rate: 1Mbit, burst: 15k, excess_burst: 20KB}}
      - {class: all, meter: {rate: 1Mbit, burst: 0x1ABC, peak_rate: 2Mbit, peak_burst: 32kbit}}`).Router.Ports[0]
	one, two := port.Rules[0].Meter, port.Rules[1].Meter
	got := [...]int{port.Queue.FQCoDel.Quantum, one.Burst, one.ExcessBurst, two.Burst, two.PeakBurst}
	if want := [...]int{2048, 15360, 20_000, 0x1ABC, 4096}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestARunningLinksRateMayBeZero(t *testing.T) {
	const refused = -1
	for text, want := range map[string]aqm.Rate{
		"0": 0, "0Mbit": 0, "0.0 kbit/s": 0, "0.5Mbit": 500 * aqm.Kbit, "05Mbit": 5 * aqm.Mbit,
		"0ms": refused, "5": refused, "0.1bit": refused, "-1Mbit": refused, "": refused,
	} {
		got, err := ParseRateOrPause(text)
		if err != nil {
			got = refused
		}
		if got != want {
			t.Errorf("%q: got %v (%v), want %v", text, got, err, want)
		}
	}
}

package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/settings"
)

func queueOf(c Config) aqm.Config { return c.Router.WithDefaults().Ports[0].Queue }

func TestTriggerAndLimitOfAFile(t *testing.T) {
	for port, want := range map[string]string{
		"rate: 40Mbit":  "pi2, 150ms, 11718 packets",
		"rate: 250Kbit": "pi2, 1.45344s, 709 packets",
		"rate: 100Gbit": "pi2, 49610752B, 32768 packets",
		"rate: 40Mbit, queue: {discipline: epld-path, ecn: true}": "pi2, 150ms, 11718 packets",
		"rate: 40Mbit, queue: {pi2: {target: 50ms}}":              "pi2, 500ms, 32768 packets",
		"rate: 40Mbit, queue: {limit: 100 ms}":                    "pi2, 100ms, 7812 packets",
		"rate: 40Mbit, queue: {limit: 300KB}":                     "pi2, 300000B, 4687 packets",
		"rate: 40Mbit, queue: {limit: 300kb}":                     "pi2, 307200B, 4800 packets",
		"rate: 10Gbit, queue: {limit: 100ms}":                     "pi2, 100ms, 82562 packets",
		"rate: 40Mbit, queue: {limit: 200}":                       "red, 200, 200 packets",
		"rate: 40Mbit, queue: {red: {}}":                          "red, 100, 100 packets",
		"rate: 40Mbit, queue: {red: {min: 1}, limit: 64KB}":       "red, 64000B, 1000 packets",
		"rate: 40Mbit, queue: {trigger: pie}":                     "pie, 1200, 1200 packets",
		"rate: 40Mbit, queue: {discipline: epld}":                 "red, 100, 100 packets",
		"rate: 40Mbit, queue: {discipline: fifo}":                 "tail, 100, 100 packets",
		"delay: 1ms": "red, 8192, 8192 packets",
	} {
		c := mustDecode(t, "classes: [{name: all, dscp: [default], loss: 1}]\nports: [{name: eth0, "+port+"}]")
		q := queueOf(c)
		if got := fmt.Sprintf("%s, %s, %d packets", q.Trigger, formatLimit(q), q.Limit); got != want {
			t.Errorf("%s: got %s, want %s", port, got, want)
		}
		if diff := cmp.Diff(q, queueOf(mustDecode(t, c.String()))); diff != "" {
			t.Errorf("%s: changed by printing: %s", port, diff)
		}
	}
}

// The lab and the benchmark give their routers files that are printed from Go values.
func TestPrintingKeepsTheQueueOfAGoValue(t *testing.T) {
	port := settings.Port{Name: "eth0", Rate: 40 * aqm.Mbit}
	class := settings.Class{Name: "all", Loss: 1, Guarantee: aqm.Guarantee{MaxLoss: 0.005, MaxDelay: 5e6, MinShare: 0.1}}
	for trigger, port := range map[string]settings.Port{"red": port, "pi2": settings.WithFileDefaults(port)} {
		c := Config{Router: settings.Config{Classes: []settings.Class{class}, Ports: []settings.Port{port}}}
		read := queueOf(mustDecode(t, c.String()))
		if diff := cmp.Diff(queueOf(c), read); diff != "" || read.Trigger != trigger {
			t.Errorf("got %s, want %s: %s", read.Trigger, trigger, diff)
		}
	}
}

func TestErrorsOfLimitsAndGuarantees(t *testing.T) {
	for _, test := range []struct {
		edits []string
		want  string
	}{
		{[]string{"limit: 100", "limit: 100 packets"}, `12: ports[1].queue.limit: "100 packets": unknown unit; write packets as 100, a time as 100ms, or bytes as 300KB`},
		{[]string{"limit: 100", "limit: 300kbps"}, `12: ports[1].queue.limit: "300kbps": unknown unit`},
		{[]string{"limit: 100", "limit: 0ms"}, `12: ports[1].queue.limit: "0ms": use a time above 0`},
		{[]string{"limit: 100", "limit: 300us"}, `12: ports[1].queue.limit: "300us": too short for one full packet at 40Mbit; use at least 303µs`},
		{[]string{"limit: 100", "limit: 1KB"}, `12: ports[1].queue.limit: "1KB": too small for one full packet; use at least 1514B`},
		{[]string{"limit: 100", "limit: 9TB"}, `12: ports[1].queue.limit: "9TB": more than 1000000 full packets; use at most 1514MB`},
		{[]string{"limit: 100", "limit: 9999999s"}, `12: ports[1].queue.limit: "9999999s": more than 1000000 full packets`},
		{[]string{"limit: 100", "limit: 10ms", "rate: 40Mbit", "ring: 64"}, `12: ports[1].queue.limit: "10ms": a time needs a rate; add one`},
		{[]string{"limit: 100", "pi2: {target: 2s}"}, `12: ports[1].queue.pi2.target: "2s": out of range; use 100us to 1s`},

		{[]string{"loss: 2", "loss: 2, min_share: 60%", "loss: 4", "loss: 4, min_share: 0.5"}, `4: classes[2].min_share: "0.5": the shares add up to 110%; lower them`},
		{[]string{"loss: 2", "loss: 2, min_share: 20"}, `3: classes[1].min_share: "20": not a share from 0 to 100%`},
		{[]string{"loss: 2", "loss: 2, max_loss: 100%"}, `3: classes[1].max_loss: "100%": out of range; use a share under 100%`},
		{[]string{"loss: 2", "loss: 2, max_loss: 0%"}, `3: classes[1].max_loss: "0%": no queue can promise to lose nothing; use a small share`},
		{[]string{"loss: 2", "loss: 2, max_delay: 1h"}, `3: classes[1].max_delay: "1h": out of range; use up to 10s`},
		{[]string{"loss: 2", "loss: 2, max_loss: 1%", "limit: 100", "discipline: wred"}, `3: classes[1].max_loss: "1%": wred cannot keep a guarantee; use the discipline epld-path`},
		{[]string{"loss: 2", "loss: 2, max_loss: 1%", "shim, ethertype: 0x88B5", "dscp"}, `3: classes[1].max_loss: "1%": the dscp carrier's counts are too coarse`},
	} {
		_, _, err := decode(strings.NewReplacer(test.edits...).Replace(sample))
		if err == nil || !strings.HasPrefix(err.Error(), "r.yaml:"+test.want) {
			t.Errorf("got  %v\nwant r.yaml:%s", err, test.want)
		}
	}
}

func TestGuaranteeWithoutARateIsWarnedOf(t *testing.T) {
	_, warnings, err := decode("classes: [{name: all, dscp: [default], loss: 1, min_share: 10%}]\nports: [{name: eth0}]")
	if err != nil || len(warnings) != 1 || !strings.Contains(warnings[0].Error(), "guarantees hold only on a port with a rate") {
		t.Errorf("got %v, %v", warnings, err)
	}
}

func TestRateTooLowForAGuaranteeIsWarnedOf(t *testing.T) {
	const want = "the max_delay of class voice cannot hold under 2.423Mbit, where one full packet takes longer; raise the rate, or max_delay"
	for rate, count := range map[string]int{"1Mbit": 1, "2.423Mbit": 0} {
		_, warnings, err := decode("classes: [{name: voice, dscp: [default], loss: 1, max_delay: 5ms}]\nports: [{name: eth0, rate: " + rate + "}]")
		if err != nil || len(warnings) != count || count == 1 && !strings.HasSuffix(warnings[0].Error(), want) {
			t.Errorf("at %s: got %v, %v", rate, warnings, err)
		}
	}
}

//go:build linux

package e2e

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// metrics is a scrape: the value of each series, by its text.
type metrics map[string]float64

func scrape(t testing.TB, router *namespaces.Router) metrics {
	t.Helper()
	page, err := router.Get(t.Context(), "/metrics")
	check(t, err)
	return parseMetrics(t, string(page))
}

// logFullRings names the routers that were too late for some frames, which may explain a failure.
func logFullRings(t testing.TB, routers ...*namespaces.Router) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 5*time.Second)
	defer cancel()
	for _, router := range routers {
		page, _ := router.Get(ctx, "/metrics") // the test may have stopped it
		if n := parseMetrics(t, string(page)).sum("dropped_packets_total", "ring_full"); n > 0 {
			t.Logf("%s lost %v frames as ring_full", router.Node.Name, n)
		}
	}
}

func parseMetrics(t testing.TB, page string) metrics {
	t.Helper()
	m := metrics{}
	for line := range strings.Lines(page) {
		if cut := strings.LastIndex(line, " "); !strings.HasPrefix(line, "#") {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[cut:]), 64)
			check(t, err)
			m[line[:cut]] = value
		}
	}
	return m
}

// sum adds up the series of a metric that have all the given label values.
func (m metrics) sum(name string, values ...string) float64 {
	var total float64
	for series, value := range m {
		family, labels, _ := strings.Cut(series, "{")
		matches := family == "prorata_"+name
		for _, want := range values {
			matches = matches && strings.Contains(labels, strconv.Quote(want))
		}
		if matches {
			total += value
		}
	}
	return total
}

// deliveredShare returns the share of a class that has come as far as a port, by the counts that it carries.
func (m metrics) deliveredShare(port, class string) float64 {
	return m.sum("queue_arrivals_total", port, class) / m.sum("queue_virtual_arrivals_total", port, class)
}

func (m metrics) balance(t testing.TB) {
	t.Helper()
	in := m.sum("received_packets_total") + m.sum("generated_packets_total")
	out := m.sum("sent_packets_total") + m.sum("local_packets_total")
	dropped, inside := m.sum("dropped_packets_total"), m.sum("in_flight_packets")
	if in == 0 || in != out+dropped+inside {
		t.Errorf("%.0f packets came in, but %.0f went out, %.0f were dropped and %.0f are inside", in, out, dropped, inside)
	}
}

func TestMetricsOfAnIdleRouter(t *testing.T) {
	sideBySide(t)
	l := newLone(t).start(t, 0)
	page, err := l.Get(t.Context(), "/metrics")
	check(t, err)
	for _, series := range []string{
		`prorata_queue_arrivals_total{class="gold",port="eth1"} 0`,
		`prorata_dropped_packets_total{class="unclassified",port="eth0",reason="ring_full"} 0`,
		`prorata_loss_target{class="bronze"} 4`,
		`prorata_build_info{`,
	} {
		contains(t, string(page), series)
	}
	if strings.Contains(string(page), "loss_ratio") {
		t.Error("a loss ratio is reported with no packets behind it")
	}
	_, err = l.Get(t.Context(), "/healthz")
	check(t, err)
}

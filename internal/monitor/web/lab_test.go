//go:build linux

package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/stats"
)

func get(ctx context.Context, handler http.Handler, path string) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil))
	return response
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

// newMonitor returns the monitor of a router that has sent some packets.
func newMonitor(sent uint64) *Monitor {
	config := dataplane.Config{Classes: []dataplane.Class{{Name: "gold", Loss: 1}}, Ports: []dataplane.Port{{Name: "eth0"}}}
	var traffic stats.Traffic
	guarantee := aqm.Guarantee{MaxLoss: 0.1, MaxDelay: time.Second, MinShare: 0.1}
	choice := dataplane.Choice{Forwarding: dataplane.ForwardingKernel, Warnings: slices.Repeat([]dataplane.Warning{{Problem: "odd \xff"}}, 2)}
	m := NewMonitor("v1.2.3", config, func() stats.Snapshot {
		return stats.Snapshot{
			Classes: []stats.Class{{Name: "gold", Loss: 1, Guarantee: guarantee}},
			Ports:   []stats.Port{{Name: "eth0", Up: true, Rate: aqm.Mbit, Matched: []uint64{0}, Classes: []stats.Traffic{traffic}}},
			Rings:   []stats.Ring{{Name: "queue"}},
		}
	}, func() dataplane.Choice { return choice })
	traffic = stats.Traffic{Arrivals: sent, VirtualArrivals: float64(sent), SentPackets: sent}
	traffic.Sojourn.Observe(0)
	return m
}

func router(name string, m *Monitor) Node {
	return Node{Name: name, Get: func(ctx context.Context, path string) ([]byte, error) {
		response := get(ctx, m, path)
		if response.Code != http.StatusOK {
			return nil, fmt.Errorf("status %d", response.Code)
		}
		return response.Body.Bytes(), nil
	}}
}

// broken has a router for each way to give no answer.
var broken = []Node{
	{Name: "dead", Get: func(context.Context, string) ([]byte, error) { return nil, errors.New("refused") }},
	{Name: "stuck", Get: func(ctx context.Context, _ string) ([]byte, error) { <-ctx.Done(); return nil, ctx.Err() }},
	{Name: "garbled", Get: func(context.Context, string) ([]byte, error) { return []byte("<html>\n"), nil }},
}

func TestLabMergesMetrics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shaper := router("h2-shaper", newMonitor(3))
		shaper.Owner = "h2"
		nodes := append([]Node{{Name: "h1"}, router("r1", newMonitor(1)), router(`r"2\`, newMonitor(2)), shaper}, broken...)
		page := get(t.Context(), NewLabHandler(Lab{Nodes: nodes}), "/metrics").Body.String()
		contains(t, page,
			`prorata_sent_packets_total{class="gold",port="eth0",router="r1"} 1`,
			`prorata_sent_packets_total{class="gold",port="eth0",router="r\"2\\"} 2`,
			`prorata_queue_sojourn_seconds_bucket{class="gold",port="eth0",router="r1",le="+Inf"} 1`,
			`prorata_sent_packets_total{class="gold",host="h2",port="eth0",router="h2-shaper"} 3`,
			`prorata_class_info{class="gold",position="1",router="r1"} 1`,
			`prorata_forwarding_info{forwarding="kernel",router="r1"} 1`,
			`prorata_verdict_info{port="eth0",router="r1",verdict="idle"} 1`,
			"problem=\"odd \uFFFD\"",
			`go_goroutines{router="r1"}`,
			`router="r1",version="v1.2.3"} 1`,
			`prorata_router_up{router="r1"} 1`,
			`prorata_router_up{router="dead"} 0`,
			`prorata_router_up{router="stuck"} 0`,
			`prorata_router_up{router="garbled"} 0`,
		)
		if strings.Contains(page, `"h1"`) {
			t.Error("a host has metrics")
		}
		if problems, err := promlint.New(strings.NewReader(page)).Lint(); err != nil || len(problems) > 0 {
			t.Errorf("%v %v", problems, err)
		}
	})
}

func TestLabStatusOutlastsBrokenRouters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := Lab{
			Nodes: append([]Node{{Name: "h1"}, router("r1", newMonitor(0))}, broken...),
			Links: []Link{{From: "h1", FromPort: "eth0", To: "r1", ToPort: "eth0"}},
		}
		contains(t, get(t.Context(), NewLabHandler(lab), "/status").Body.String(),
			`"hosts":["h1"]`,
			`{"name":"r1","forwarding":"kernel"},{"name":"dead","error":"refused"},{"name":"stuck","error":"context deadline exceeded"},{"name":"garbled","error":`,
			`"ports":[{"router":"r1","peer":"h1","name":"eth0"`,
		)
	})
}

func TestLabIsHealthyIfEveryRouterIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sound := []Node{{Name: "h1"}, router("r1", newMonitor(0))}
		for _, path := range []string{"/healthz", "/readyz"} {
			if response := get(t.Context(), NewLabHandler(Lab{Nodes: sound}), path); response.Code != http.StatusOK {
				t.Errorf("%s of a sound lab: %d", path, response.Code)
			}
			response := get(t.Context(), NewLabHandler(Lab{Nodes: append(sound, broken...)}), path)
			if response.Code != http.StatusServiceUnavailable {
				t.Errorf("%s of a broken lab: %d", path, response.Code)
			}
			contains(t, response.Body.String(), "router dead does not answer: refused", "router stuck does not answer")
		}
	})
}

func TestFineBucketsComeOnRequest(t *testing.T) {
	lab := NewLabHandler(Lab{Nodes: []Node{router("r1", newMonitor(1))}})
	for path, want := range map[string]bool{"/metrics": false, "/metrics?buckets=fine": true} {
		if page := get(t.Context(), lab, path).Body.String(); strings.Contains(page, `le="0.011264"`) != want {
			t.Errorf("%s:\n%s", path, page)
		}
	}
}

func TestAFailedReloadIsAWarningUntilOneSucceeds(t *testing.T) {
	m := newMonitor(0)
	m.ReloadFailed(errors.New("line 3 is wrong"))
	contains(t, m.status().String(), "Warning: the last reload failed", "line 3 is wrong")
	m.Reloaded(*m.config.Load())
	if text := m.status().String(); strings.Contains(text, "reload") {
		t.Error(text)
	}
}

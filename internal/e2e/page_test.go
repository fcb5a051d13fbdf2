//go:build linux

package e2e

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/monitor/web"
	"github.com/prorata-router/prorata/stats"
)

// A view is a page, and the metrics from the same address.
type view struct {
	tab
	node    *namespaces.Node
	address string
}

func openView(browser context.Context, t *testing.T, node *namespaces.Node, address string) view {
	return view{openTab(browser, t, "http://"+address+"/"), node, address}
}

func (v view) scrape() metrics {
	page, err := fetch(v.t.Context(), v.node, v.address+"/metrics")
	check(v.t, err)
	return parseMetrics(v.t, page)
}

// number reads a figure such as "1,234" or "5.6%". Anything else is NaN.
func number(text string) float64 {
	x, err := strconv.ParseFloat(strings.NewReplacer(",", "", "%", "e-2").Replace(strings.TrimSpace(text)), 64)
	if err != nil {
		return math.NaN()
	}
	return x
}

// matchLoss waits until a row's losses and ratios are those of a metric. The two are
// read up to a second apart, and their window slides meanwhile.
func (v view) matchLoss(table, row, metric string, labels ...string) {
	v.t.Helper()
	const tolerance = 0.03

	persist(v.t, func() error {
		cells, m := v.row(table, row), v.scrape()
		if len(cells) == 0 {
			return fmt.Errorf("no row %q in %q", row, v.texts(table))
		}
		ratio, target, _ := strings.Cut(cells[3], "target ")
		ratios := strings.Split(ratio, ":")
		if len(ratios) != 3 || target != "1 : 2 : 4" {
			return fmt.Errorf("%s has no ratio and target: %q", row, cells)
		}
		gold := m.sum(metric, append(labels, "gold")...)
		for i, class := range olympic.Classes {
			loss := m.sum(metric, append(labels, class.Name)...)
			if !(math.Abs(number(cells[i])/loss-1) < tolerance && math.Abs(number(ratios[i])*gold/loss-1) < tolerance) {
				return fmt.Errorf("%s shows %q, but %s is %.4f for %s and %.4f for gold", row, cells, metric, loss, class.Name, gold)
			}
		}
		return nil
	})
}

// followDrops waits until a total moves past a scrape, and checks that it is not ahead of the next.
func (v view) followDrops(row string, labels ...string) {
	v.t.Helper()
	counted := func() float64 { return v.scrape().sum("dropped_packets_total", append(labels, "early")...) }

	before := counted()
	var shown float64
	persist(v.t, func() error {
		if cells := v.row("#drops", row, "early"); cells != nil {
			shown = number(cells[1])
		}
		if !(shown > before) {
			return fmt.Errorf("the drops of %s stay at %v, and the metric had %v", row, shown, before)
		}
		return nil
	})
	if after := counted(); shown > after {
		v.t.Errorf("%s shows %v drops, and the metric has only %v", row, shown, after)
	}
}

// await waits until the elements that a selector finds have all these texts among them.
func (page tab) await(selector string, wants ...string) {
	page.t.Helper()
	persist(page.t, func() error {
		got := strings.Join(page.texts(selector), "\n")
		for _, want := range wants {
			if !strings.Contains(got, want) {
				return fmt.Errorf("no %q in %s:\n%s", want, selector, got)
			}
		}
		return nil
	})
}

// awaitLines waits until the chart of loss has pixels in each colour of its legend.
func (page tab) awaitLines() {
	page.t.Helper()
	const drawn = `{
		const canvas = document.querySelector("figure canvas");
		const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
		const seen = new Set();
		for (let i = 0; i < data.length; i += 4) seen.add("rgb(" + data.slice(i, i + 3).join(", ") + ")");
		[...document.querySelectorAll("figure:first-child .swatch")].filter((e) => seen.has(getComputedStyle(e).color)).length
	}`
	persist(page.t, func() error {
		if n := evaluate[int](page, drawn); n != len(olympic.Classes) {
			return fmt.Errorf("the chart has the lines of %d classes", n)
		}
		return nil
	})
}

// matchDelay waits until the chosen port's classes show the delay that the metrics have.
func (v view) matchDelay(labels ...string) {
	v.t.Helper()
	persist(v.t, func() error {
		m := v.scrape()
		for _, class := range olympic.Classes {
			cells := v.row("#classes", class.Name)
			for column, metric := range map[int]string{3: "queue_delay_p50_seconds", 4: "queue_delay_p99_seconds"} {
				want := 1e3 * m.sum(metric, append(labels, class.Name)...)
				if len(cells) <= column || !(math.Abs(number(strings.TrimSuffix(cells[column], "ms"))/want-1) < 0.05) {
					return fmt.Errorf("%s shows %q, but %s is %.1f ms", class.Name, cells, metric, want)
				}
			}
		}
		return nil
	})
}

// fitsAPhone narrows the window until the test ends, and waits until no part needs scrolling sideways.
func (page tab) fitsAPhone() {
	page.t.Helper()
	check(page.t, chromedp.Do(page.ctx, chromedp.EmulateViewport(390, 844)))
	page.t.Cleanup(func() { check(page.t, chromedp.Do(page.ctx, chromedp.EmulateViewport(1366, 768))) })
	const tooWide = `[...document.querySelectorAll("html, section, .table")].filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.id || e.tagName)`
	persist(page.t, func() error {
		if parts := evaluate[[]string](page, tooWide); len(parts) > 0 {
			return fmt.Errorf("too wide for a phone: %q", parts)
		}
		return nil
	})
}

// testLabPage is for three bottlenecks in a row, where the last hop's loss is far from the path's.
func testLabPage(browser context.Context, t *testing.T, node *namespaces.Node) {
	v := openView(browser, t, node, labAddress)
	v.matchLoss("#hop", "r1 → r2", "loss_ratio", "r1")
	v.matchLoss("#hop", "r3 → h2", "loss_ratio", "r3")
	v.matchLoss("#path", "to h2", "path_loss_ratio", "r3")
	v.followDrops("r2 → r3", "r2")
	v.await("#topology", "h1", "r1", "r2", "r3", "h2", "% of 3M")

	v.click("#path button")
	v.await("#chosen", "r3 → h2, end to end")
	v.await("figure h3", "Mbit/s", "packets", "delay p50", "delay p99")
	v.matchDelay("r3", "eth1")
	v.await(".guarantee", "gold has max_loss 90.0%", "gold has max_delay 5000 ms")
	v.awaitLines()

	const background = "getComputedStyle(document.body).backgroundColor"
	before := evaluate[string](v.tab, background)
	v.click("#theme")
	if after := evaluate[string](v.tab, background); after == before {
		t.Errorf("the background is %s in both themes", after)
	}
	v.awaitLines()
	v.fitsAPhone()
	v.await("#hop .stacked td small", "gold", "bronze")
}

func testRouterPage(browser context.Context, t *testing.T, node *namespaces.Node) {
	v := openView(browser, t, node, config.DefaultListen)
	v.matchLoss("#hop", "eth1", "loss_ratio")
	v.matchLoss("#path", "eth1", "path_loss_ratio")
	v.followDrops("eth1")
	v.await("#topology", "router", "eth0", "eth1", "% of 2M")
	v.matchDelay("eth1")
	v.await("#forwarding", "Forwarding: prorata, because")
	v.fitsAPhone()
}

// Names that would do harm if they were taken for markup, or for keys of an object.
const (
	markupLab    = `</title><script>console.error("lab")</script>`
	markupRouter = `<img src=x onerror="console.error(1)">`
	markupHost   = `"><svg onload=alert(1)>&amp;`
	markupClass  = `<b>gold</b>'\`
	keyClass     = "__proto__"
)

// stillRouter has a target of 1:4. It has dropped so many of each class's 1000 packets at eth0, and eth1 is down.
func stillRouter(name string, drops ...uint64) web.Node {
	classes := []stats.Class{{Name: markupClass, Loss: 1}, {Name: keyClass, Loss: 4}}
	traffic := make([]stats.Traffic, len(classes))
	monitor := web.NewMonitor("test", dataplane.Config{Ports: []dataplane.Port{{Name: "eth0", Rate: aqm.Mbit}, {Name: "eth1"}}}, func() stats.Snapshot {
		return stats.Snapshot{Classes: classes, Ports: []stats.Port{
			{Name: "eth0", Up: true, Classes: slices.Clone(traffic)},
			{Name: "eth1", Classes: make([]stats.Traffic, len(classes))},
		}}
	}, func() dataplane.Choice {
		return dataplane.Choice{Warnings: []dataplane.Warning{{Port: "eth1", Problem: "<b>odd</b>", Remedy: "<b>mend it</b>"}}}
	})
	for i, n := range drops {
		traffic[i] = stats.Traffic{Arrivals: 1000, VirtualArrivals: 1000}
		traffic[i].Drops.Add(stats.Early, n)
	}

	return web.Node{Name: name, Get: func(ctx context.Context, path string) ([]byte, error) {
		response := httptest.NewRecorder()
		monitor.ServeHTTP(response, httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil))
		return response.Body.Bytes(), nil
	}}
}

// testTroubledPage is for all that a sound lab does not show. Its counters are made up.
func testTroubledPage(browser context.Context, t *testing.T, node *namespaces.Node) {
	dead := web.Node{Name: "constructor", Get: func(context.Context, string) ([]byte, error) { return nil, errors.New("<i>refused</i>") }}
	handler := web.NewLabHandler(web.Lab{
		Name:  markupLab,
		Nodes: []web.Node{stillRouter(markupRouter, 2, 5), stillRouter("r2", 500, 1000), dead, {Name: markupHost}, {Name: "h2"}},
		Links: []web.Link{
			{From: markupRouter, FromPort: "eth0", To: markupHost, ToPort: "eth0"},
			{From: markupRouter, FromPort: "eth1", To: dead.Name, ToPort: "eth0"},
			{From: dead.Name, FromPort: "eth1", To: "r2", ToPort: "eth1"},
			{From: "r2", FromPort: "eth0", To: "h2", ToPort: "eth0"},
		},
	})

	var listener net.Listener
	check(t, node.Do(func() (err error) {
		listener, err = net.Listen("tcp", "127.0.0.1:0")
		return err
	}))
	var mute atomic.Bool
	server := httptest.Server{Listener: listener, Config: &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !mute.Load() {
			handler.ServeHTTP(w, r)
		}
	})}}
	server.Start()
	t.Cleanup(server.Close)

	page := openTab(browser, t, server.URL+"/")
	page.await("#name, title", markupLab)
	page.await("#topology title", markupRouter, markupHost)
	page.await("#hop thead", markupClass, keyClass)
	page.await(".legend", markupClass, keyClass)
	page.await("#hop tbody tr:nth-child(1)", markupRouter+" → "+markupHost, "too few drops to judge")
	page.await("#path tbody tr:nth-child(2)", "to h2", "target cannot be met")
	page.await("#alerts", "Router constructor does not answer: <i>refused</i>", "Port eth1 of "+markupRouter+" is down", "cannot be met at r2 → h2")
	page.await("#classes th", markupClass, keyClass)
	page.await("#hop .note", "raise the load", "narrow the ratio")
	page.await("#warnings", "Warning for "+markupRouter+" eth1: <b>odd</b>", "Remedy: <b>mend it</b>")
	page.fitsAPhone()
	if made := page.texts("body script, main img, body b, #alerts i, [onload]"); len(made) > 0 {
		t.Errorf("names became %d elements", len(made))
	}

	mute.Store(true)
	page.await("#pulse", "no answer")
	mute.Store(false)
	page.await("#pulse", "live")
}

//go:build linux

package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v4"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
)

// The addresses that the files in configs/ name.
const (
	labAddress        = "127.0.0.1:10960"
	prometheusAddress = "127.0.0.1:9090"
)

// TestMonitoring watches a plain router and a lab, both under load. All runs in the
// router's namespace, so the files in configs/ serve as they are.
func TestMonitoring(t *testing.T) {
	alone(t)
	needs(t, "prometheus", "promtool", "chromium")
	promised := olympic // with guarantees that are too loose to bend the ratio
	promised.Classes = slices.Clone(promised.Classes)
	promised.Classes[0].Guarantee = aqm.Guarantee{MaxLoss: 0.9, MaxDelay: 5 * time.Second}
	l := newLone(t).startWith(t, promised, dataplane.Port{Rate: 2 * aqm.Mbit})
	overload(t, l, 3*aqm.Mbit)
	spawn(t, l.node, "prometheus --config.file ../../configs/prometheus/prometheus.yml --storage.tsdb.path %s --web.listen-address %s", t.TempDir(), prometheusAddress)
	startComposedLab(t, l.node)

	// Prometheus gathers its samples meanwhile.
	browser := startBrowser(t, l.Router)
	t.Run("the lab's page", func(t *testing.T) { testLabPage(browser, t, l.node) })
	t.Run("the router's page", func(t *testing.T) { testRouterPage(browser, t, l.node) })
	t.Run("a page of trouble", func(t *testing.T) { testTroubledPage(browser, t, l.node) })
	t.Run("a report", func(t *testing.T) { testReportPage(browser, t, l.node) })

	t.Run("the terminal", func(t *testing.T) {
		text := sh(t, l.node, "%s status --address %s", program, labAddress)
		for _, want := range []string{"end to end", "r3 > h2", "hop by hop", "r1 > r2", "1:2:4", "delay p50", "gold has max_loss 90.00%", "Forwarding: prorata", "Drops at r1"} {
			contains(t, text, want)
		}
	})
	for _, instance := range []string{labAddress, config.DefaultListen} {
		t.Run("promtool on "+instance, func(t *testing.T) {
			page, err := fetch(t.Context(), l.node, instance+"/metrics")
			check(t, err)
			lint := exec.Command("promtool", "check", "metrics")
			lint.Stdin = strings.NewReader(page)
			if output, err := lint.CombinedOutput(); err != nil {
				t.Errorf("%v\n%s", err, output)
			}
		})
		t.Run("the dashboard on "+instance, func(t *testing.T) { testDashboard(t, l.node, instance) })
	}
}

// startComposedLab runs the command that the Compose file gives its lab, at a
// tenth of the rates, to leave the cores to the browser.
func startComposedLab(t *testing.T, node *namespaces.Node) {
	text, err := os.ReadFile("../../configs/compose/compose.yaml")
	check(t, err)
	var compose struct {
		Services struct{ Lab struct{ Command []string } }
	}
	check(t, yaml.Unmarshal(text, &compose))

	const slower = "--set flows.*.rate=1.5Mbit --set links.1.rate=4Mbit --set links.2.rate=3.5Mbit --set links.3.rate=3Mbit"
	const guarantees = "--set classes.0.max_loss=0.9 --set classes.0.max_delay=5s"
	spawn(t, node, "%s %s %s %s", program, strings.Join(compose.Services.Lab.Command, " "), slower, guarantees)
	persist(t, func() error {
		_, err := fetch(t.Context(), node, labAddress+"/readyz")
		return err
	})
}

// overload offers a rate, shared by the classes, until the test ends.
func overload(t *testing.T, l *lone, rate aqm.Rate) {
	ended := make(chan error)
	go func() {
		_, err := labtest.Send(t.Context(), evenLoad(l, rate), 0, 5*time.Minute)
		ended <- err
	}()
	t.Cleanup(func() {
		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Errorf("the load ended before the test: %v", err)
		}
	})
}

// evenLoad returns Poisson flows from a to b, one for each class, that share a rate.
func evenLoad(l *lone, rate aqm.Rate) (flows []labtest.Flow) {
	const size = 500
	for i, class := range olympic.Classes {
		gap := traffic.Gap(float64(size*len(olympic.Classes)) / rate.Bytes(time.Nanosecond))
		source := traffic.Poisson(gap, rand.New(rand.NewPCG(uint64(i), 0)))
		flows = append(flows, labtest.Flow{From: l.a, To: l.b, Codepoint: class.DSCP[0], Size: size, Sources: []traffic.Source{source}})
	}
	return flows
}

// fetch gets a page from within a node.
func fetch(ctx context.Context, node *namespaces.Node, address string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address, nil)
	if err != nil {
		return "", err
	}
	response, err := (&http.Transport{DialContext: node.Dial, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()

	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", response.Status, body)
	}
	return string(body), err
}

// persist waits until an attempt succeeds, and ends the test with its last error if none does.
func persist(t *testing.T, attempt func() error) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for err := attempt(); err != nil; err = attempt() {
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

type dashboard struct {
	Templating struct {
		List []struct{ Type, Query string }
	}
	Panels []struct {
		Type, Title string
		Targets     []struct{ Expr, LegendFormat string }
	}
}

// testDashboard runs every query, with one instance chosen and the other variables at "All".
func testDashboard(t *testing.T, node *namespaces.Node, instance string) {
	text, err := os.ReadFile("../../configs/grafana/dashboards/prorata.json")
	check(t, err)
	var board dashboard
	check(t, json.Unmarshal(text, &board))

	variables := strings.NewReplacer("$instance", instance, "$router", ".*", "$port", ".*", "$__rate_interval", "15s")
	answers := func(title, expr, legend string) {
		persist(t, func() error {
			if err := hasData(t.Context(), node, variables.Replace(expr), legend); err != nil {
				return fmt.Errorf("%s: %s: %w", title, expr, err)
			}
			return nil
		})
	}

	if len(board.Panels) == 0 || len(board.Templating.List) == 0 {
		t.Fatal("the dashboard is empty")
	}
	for _, panel := range board.Panels {
		if len(panel.Targets) == 0 && panel.Type != "row" {
			t.Errorf("%s has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			answers(panel.Title, target.Expr, target.LegendFormat)
		}
	}
	for _, variable := range board.Templating.List {
		if variable.Type != "query" {
			continue
		}
		parts := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`).FindStringSubmatch(variable.Query)
		if label := parts[2]; label != "router" || instance == labAddress {
			answers("a variable", parts[1], "{{"+label+"}}")
		}
	}
}

// hasData asks Prometheus, and expects numbers whose series have the labels that the legend names.
func hasData(ctx context.Context, node *namespaces.Node, expr, legend string) error {
	body, err := fetch(ctx, node, prometheusAddress+"/api/v1/query?query="+url.QueryEscape(expr))
	if err != nil {
		return err
	}
	var answer struct {
		Data struct {
			Result []struct {
				Metric map[string]string
				Value  [2]json.Number // the time and the value, which fails to decode if NaN or infinite
			}
		}
	}
	if err := json.Unmarshal([]byte(body), &answer); err != nil {
		return fmt.Errorf("%w in %s", err, body)
	}
	if len(answer.Data.Result) == 0 {
		return errors.New("no data")
	}
	for _, series := range answer.Data.Result {
		for _, label := range regexp.MustCompile(`{{(\w+)}}`).FindAllStringSubmatch(legend, -1) {
			if series.Metric[label[1]] == "" {
				return fmt.Errorf("%v lacks the label %s", series.Metric, label[1])
			}
		}
	}
	return nil
}

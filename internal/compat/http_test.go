//go:build linux

package compat

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// The default addresses are part of what a release offers.
const (
	routerURL = "http://127.0.0.1:10950"
	labURL    = "http://127.0.0.1:10960"
)

var routes = []string{"/", "/healthz", "/metrics", "/metrics?buckets=fine", "/readyz", "/status"}

// fixedLabels are the labels whose values the program chooses, not the user.
var fixedLabels = []string{"colour", "forwarding", "guarantee", "reason", "result"}

func TestRoutesMetricsAndStatus(t *testing.T) {
	labtest.Needs(t, "curl")
	t.Parallel()
	host := startLab(t)
	onHost := func(words ...string) string { return runIn(t, host, words...) }
	onRouter := func(words ...string) string {
		return onHost(append([]string{program, "lab", "exec", "r1", "--"}, words...)...)
	}

	// Ratios are null, and their metrics absent, until enough packets have been lost.
	ratios := regexp.MustCompile(`(?s)"router": "r1".*"ratio": \d.*"path_ratio": \d.*"router": "r2".*"path_notes"`)
	var status string
	labtest.Eventually(t, "the lab's status has its ratios and a note on the path", func() bool {
		status = onHost(program, "status", "--json", "--address", strings.TrimPrefix(labURL, "http://"))
		return ratios.MatchString(status)
	})
	allKeep(t, "json/status-of-lab.txt", steady(keyFacts(t, status)))
	allKeep(t, "json/lab-status.txt", keyFacts(t, onHost(program, "lab", "status", "--json")))
	allKeep(t, "json/status.txt", steady(keyFacts(t, onRouter(program, "status", "--json"))))
	allKeep(t, "http/lab.txt", steady(serverFacts(t, labURL, onHost)))
	allKeep(t, "http/router.txt", steady(serverFacts(t, routerURL, onRouter)))
}

// steady leaves out the facts that come and go with the load on the machine. TestRareKeys has their keys.
func steady(facts []string) []string {
	return slices.DeleteFunc(facts, regexp.MustCompile(`advice|warning|machine_bound|ratio_note`).MatchString)
}

// startLab brings up an overloaded lab, and returns the namespace that it listens in.
func startLab(t *testing.T) *namespaces.Node {
	network := new(namespaces.Network)
	t.Cleanup(network.Close)
	host, err := network.Add("host")
	check(t, err)

	up := prorata(t, "lab", "up", labFile, "--set", "duration=60s", "--load", "--foreground")
	up.Stderr = t.Output()
	process, err := host.Spawn(up)
	check(t, err)
	t.Cleanup(func() {
		defer process.Kill()
		runIn(t, host, program, "lab", "down")
	})
	labtest.Eventually(t, "the lab is up", func() bool {
		return process.HasExited() || host.Do(prorata(t, "lab", "status").Run) == nil
	})
	return host
}

// serverFacts describes each route of a router or a lab. The function runs a
// command where the server can be reached.
func serverFacts(t *testing.T, url string, execute func(words ...string) string) (facts []string) {
	for _, route := range routes {
		response := execute("curl", "--silent", "--show-error", "--noproxy", "*", "--write-out", "\n%{http_code} %{content_type}", url+route)
		end := strings.LastIndex(response, "\n")
		body := response[:end]
		answer, _, _ := strings.Cut(response[end+1:], ";")
		facts = append(facts, "GET "+route+" "+answer)

		switch {
		case !strings.HasPrefix(answer, "200 "):
		case strings.HasPrefix(route, "/metrics"):
			facts = append(facts, metricFacts(t, body)...)
		case route == "/status":
			facts = append(facts, keyFacts(t, body)...)
		}
	}
	return facts
}

// metricFacts leaves out the metrics of Go and of the process, which are the
// Prometheus library's to keep.
func metricFacts(t *testing.T, scrape string) (facts []string) {
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(scrape))
	check(t, err)

	for name, family := range families {
		if !strings.HasPrefix(name, "prorata_") {
			continue
		}
		facts = append(facts, name+" "+strings.ToLower(family.GetType().String()))
		for _, metric := range family.Metric {
			for _, label := range metric.Label {
				if slices.Contains(fixedLabels, label.GetName()) {
					facts = append(facts, fmt.Sprintf("%s{%s=%q}", name, label.GetName(), label.GetValue()))
				} else {
					facts = append(facts, fmt.Sprintf("%s{%s}", name, label.GetName()))
				}
			}
		}
	}
	return facts
}

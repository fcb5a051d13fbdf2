//go:build linux

package web

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/prorata-router/prorata/internal/report/palette"
	"github.com/prorata-router/prorata/stats"
)

// reference returns the rows of the tables in docs/monitoring.md whose header starts
// with a title. A row may name several things, and gives each its next cells.
func reference(t *testing.T, title string) map[string][]string {
	t.Helper()
	text, err := os.ReadFile("../../../docs/monitoring.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := map[string][]string{}
	for block := range strings.SplitSeq(string(text), "\n\n") {
		if !strings.HasPrefix(block, "| "+title+" |") {
			continue
		}
		for _, line := range strings.Split(strings.TrimSpace(block), "\n")[2:] {
			cells := strings.Split(strings.Trim(line, "| "), "|")
			for name := range strings.SplitSeq(cells[0], ",") {
				rows[strings.Trim(name, "` ")] = cells[1:]
			}
		}
	}
	return rows
}

// shape describes a metric by its type and its labels, other than a lab's.
func shape(kind string, labels []string) string {
	labels = slices.DeleteFunc(labels, func(label string) bool { return label == "router" })
	slices.Sort(labels)
	return strings.ToLower(strings.TrimSpace(kind)) + " " + strings.Join(labels, ",")
}

func TestReferenceHasEveryMetric(t *testing.T) {
	scrape := get(t.Context(), NewLabHandler(Lab{Nodes: []Node{router("r1", newMonitor(1000))}}), "/metrics")
	families, err := answer{page: scrape.Body.Bytes()}.metrics()
	if err != nil {
		t.Fatal(err)
	}
	served := map[string]string{}
	for _, family := range families {
		var labels []string
		for _, label := range family.Metric[0].Label {
			labels = append(labels, label.GetName())
		}
		if name, ours := strings.CutPrefix(family.GetName(), "prorata_"); ours {
			served[name] = shape(family.GetType().String(), labels)
		}
	}

	documented := map[string]string{}
	for name, cells := range reference(t, "Name") {
		documented[name] = shape(cells[0], regexp.MustCompile(`\w+`).FindAllString(cells[1], -1))
	}
	if diff := cmp.Diff(served, documented); diff != "" {
		t.Errorf("served (-) and in docs/monitoring.md (+):\n%s", diff)
	}
}

func TestReferenceHasEveryReason(t *testing.T) {
	var reasons []string
	for _, reason := range stats.Reasons() {
		reasons = append(reasons, reason.String())
	}
	slices.Sort(reasons)
	if diff := cmp.Diff(reasons, slices.Sorted(maps.Keys(reference(t, "Reason")))); diff != "" {
		t.Errorf("counted (-) and in docs/monitoring.md (+):\n%s", diff)
	}
}

func TestPageAndDashboardHaveTheReportsColours(t *testing.T) {
	var board struct {
		Panels []struct {
			Title       string
			FieldConfig struct{ Overrides []json.RawMessage }
		}
	}
	text, err := os.ReadFile("../../../configs/grafana/dashboards/prorata.json")
	if err != nil || json.Unmarshal(text, &board) != nil {
		t.Fatal("cannot read the dashboard:", err)
	}
	var overrides []json.RawMessage
	for _, panel := range board.Panels {
		if panel.Title == "Throughput" {
			overrides = panel.FieldConfig.Overrides
		}
	}
	if len(overrides) != palette.Size {
		t.Fatalf("the dashboard colours %d classes", len(overrides))
	}

	styles := get(t.Context(), newMonitor(0), "/page/palette.css").Body.String()
	for i, override := range overrides {
		contains(t, string(override), fmt.Sprintf("/^%d ", i+1), palette.Hex(i))
		contains(t, styles, fmt.Sprintf(".class-%d { color: light-dark(%s,", i, palette.Hex(i)))
	}
}

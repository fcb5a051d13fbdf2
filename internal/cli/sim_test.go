//go:build !routeronly

package cli

import (
	"encoding/csv"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/report/table"
)

const awkward = `=<script>alert("&")</script>`

var awkwardScenario = strings.ReplaceAll(`
duration: 2s
classes: [{name: NAME, dscp: [EF], loss: 1}, {name: rest, dscp: [default], loss: 3}]
hosts: [NAME, h2]
links: [{from: NAME, to: h2, rate: 10Mbit}]
flows:
  - {name: NAME, from: NAME, to: h2, class: NAME, source: poisson, rate: 6Mbit}
  - {from: NAME, to: h2, class: rest, source: pareto, count: 5, rate: 6Mbit}
`, "NAME", "'"+awkward+"'")

func simulate(t *testing.T, args ...string) (stdout, page string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "report.html")
	status, stdout, stderr := prorata(t, append([]string{"sim", writeFile(t, awkwardScenario), "--report", path}, args...)...)
	html, err := os.ReadFile(path)
	if status != 0 || stderr != "" || err != nil {
		t.Fatalf("status %d, %v\n%s", status, err, stderr)
	}
	return stdout, string(html)
}

func TestSameSeedGivesTheSameBytes(t *testing.T) {
	args := []string{"--json", "--seeds", "3", "--sweep", "links.0.queue.limit=20,50"}
	firstJSON, firstPage := simulate(t, args...)
	if json, page := simulate(t, args...); json != firstJSON || page != firstPage {
		t.Error("two runs differ")
	}
	if json, _ := simulate(t, append(args, "--seed", "2")...); strings.ReplaceAll(json, `"seed": 2`, `"seed": 1`) == firstJSON {
		t.Error("the seed changes nothing")
	}
}

func TestNamesStayText(t *testing.T) {
	text, page := simulate(t, "--csv")
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || rows[1][1] != "'"+awkward {
		t.Errorf("CSV %q, %v", rows, err)
	}
	if strings.Contains(page, "<script") || strings.Count(page, "<svg") < 5 || !strings.Contains(page, "&lt;script&gt;") {
		t.Error("the page has a script, or lacks a plot or the name")
	}
	if outside := regexp.MustCompile(`(src|href)="[^d#]`).FindString(page); outside != "" {
		t.Errorf("the page needs another file: %s", outside)
	}
}

func TestConfidenceInterval(t *testing.T) {
	firstFlow := func(args ...string) report.Flow {
		text, _ := simulate(t, append(args, "--json")...)
		var summary report.Summary
		if err := json.Unmarshal([]byte(text), &summary); err != nil {
			t.Fatal(err)
		}
		return summary.Flows[0]
	}
	a, b, both := firstFlow("--seed", "7"), firstFlow("--seed", "8"), firstFlow("--seed", "7", "--seeds", "2")

	const studentForTwo = 12.7062
	if a.LossCI != nil || both.Sent != a.Sent+b.Sent || math.Abs(both.Loss-(a.Loss+b.Loss)/2) > 1e-12 ||
		math.Abs(*both.LossCI-studentForTwo*math.Abs(a.Loss-b.Loss)/2) > 1e-5 {
		t.Errorf("losses of %v and %v gave %v ± %v", a.Loss, b.Loss, both.Loss, *both.LossCI)
	}
}

func TestColumnsLineUpInAnyScript(t *testing.T) {
	names := table.Table{Header: []string{"name", "n"}, Labels: 1, Rows: [][]string{{"金", "1"}, {"ＴＶ", "2"}, {"cafe\u0301", "3"}}}
	const want = "name   n\n金     1\nＴＶ   2\ncafe\u0301   3\n"
	if got := names.String(); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

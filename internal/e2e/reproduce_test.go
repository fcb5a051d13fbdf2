//go:build linux

package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/prorata-router/prorata/internal/papers"
)

// This runs the program, because the race detector would make it far too slow.
// It takes no turn, but only the processor time that the other tests leave.
func TestReproduce(t *testing.T) {
	t.Parallel()
	needs(t, "chrt")
	dir := t.TempDir()
	output, err := exec.CommandContext(t.Context(), "chrt", "--idle", "0", program, "reproduce", "--json", "--markdown", dir).Output()
	check(t, err)
	var printed struct{ Experiments []papers.Result }
	check(t, json.Unmarshal(output, &printed))
	results := map[string]papers.Result{}
	for _, result := range printed.Experiments {
		results[result.ID] = result
	}
	figure := func(id string, row, column int) float64 {
		x, err := strconv.ParseFloat(results[id].Tables[0].Rows[row][column], 64)
		check(t, err)
		return x
	}

	// These verdicts are the router's own promises.
	for _, id := range []string{"epld-setups", "pepd-3", "eds-5", "eds-6", "surf-fair", "surf-weighted", "surf-utility", "surf-layers"} {
		if result := results[id]; result.Verdict != papers.Holds {
			t.Errorf("%s %s: %s", id, result.Verdict, result.Finding)
		}
	}

	// Bronze over gold in set-ups A to G, from a separate simulation.
	for i, want := range [][2]float64{{3.95, 3.94}, {2.85, 3.98}, {4.02, 3.51}, {3.36, 3.90}, {3.24, 3.37}, {3.38, 3.52}, {3.29, 3.26}} {
		near(t, "wred in set-up "+string(rune('A'+i)), figure("epld-setups", i, 3), want[0], 0.04)
		near(t, "epld in set-up "+string(rune('A'+i)), figure("epld-setups", i, 4), want[1], 0.04)
	}

	const plrScarce, debt = 1, 3
	if short, repaired := figure("debt-2", plrScarce, 2), figure("debt-2", debt, 2); short > 3.85 || 4-repaired > (4-short)/2 {
		t.Errorf("for a target of 4, plr gives %v and debt %v", short, repaired)
	}

	// Other processors fuse multiplications with additions, and round otherwise.
	if runtime.GOARCH == "amd64" {
		pages := make([]string, 2)
		for i, folder := range []string{"../../docs/results", dir} {
			page, err := os.ReadFile(filepath.Join(folder, "README.md"))
			check(t, err)
			pages[i] = string(page)
		}
		if diff := cmp.Diff(pages[0], pages[1]); diff != "" {
			t.Errorf("the results page is out of date; run \"prorata reproduce --markdown docs/results\":\n%s", diff)
		}
	}
}

//go:build linux

package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/prorata-router/prorata/internal/bench"
)

// No figure is judged here: only that each is measured, or excused.
func TestBenchMeasuresAndSaysWhatItCannot(t *testing.T) {
	alone(t)
	needs(t)
	plot := filepath.Join(t.TempDir(), "rates.svg")
	cmd := exec.CommandContext(t.Context(), program, "bench", "--json", "--plot", plot, "--rounds", "1", "--duration", "100ms",
		"--only", "kernel+htb,afpacket,testpmd-xdp,in-memory", "--measure", "rate,lossless,latency,tcp")
	cmd.Env, cmd.Stderr = append(os.Environ(), "PATH="), os.Stderr // so without iperf3 and DPDK
	output, err := cmd.Output()
	check(t, err)

	var results bench.Results
	check(t, json.Unmarshal(output, &results))
	figures := map[string]float64{}
	for _, f := range results.Figures {
		figures[f.Forwarder+" "+f.Quantity] = f.Median
	}
	for _, want := range []string{"kernel+htb rate_60", "kernel+htb rate_lossless", "afpacket ping_loaded_p99", "afpacket memory", "in-memory rate_60"} {
		if !(figures[want] > 0) {
			t.Errorf("no %s in %v", want, figures)
		}
	}
	if len(results.Targets) != 2 || results.Targets[0].Median != figures["afpacket rate_60"]/figures["kernel+htb rate_60"] {
		t.Errorf("targets %+v", results.Targets)
	}
	if ratio := results.Ratios[0]; ratio.Name != results.Targets[0].Target || ratio.Median != results.Targets[0].Median {
		t.Errorf("ratios %+v", results.Ratios)
	}
	contains(t, string(output), "dpdk-testpmd is not installed")
	contains(t, string(output), "iperf3 is not installed")

	svg, err := os.ReadFile(plot)
	check(t, err)
	contains(t, string(svg), "kernel+htb")
}

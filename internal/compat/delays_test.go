//go:build linux

package compat

import (
	"path/filepath"
	"testing"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
	measured "github.com/prorata-router/prorata/internal/result"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/internal/sim"
)

// underFIFO returns what becomes of a scenario's flows in one second of tail drop.
//
// The first release left the time to send a packet out of its delay. With that time, packets
// meet at other moments and others are dropped. So its scenarios are run without it, and all
// the rest must come out exactly as it did then.
func (r release) underFIFO(t *testing.T, file string) (flows []flow) {
	t.Helper()
	if filepath.Base(string(r)) != "ab9a579" {
		return runBriefly(t, "sim", r.path(file), "--discipline", "fifo").Flows
	}
	parsed, err := yamlfile.Read(r.path(file))
	check(t, err)
	s, err := scenario.Decode(parsed.With("duration", "1s").With("warmup", "0s"), "fifo")
	check(t, err)
	job := measured.Job{Scenario: s, Seed: 1, CutThrough: true}
	outcomes, err := sim.Run(t.Context(), new(sim.Progress), job)
	check(t, err)
	for _, f := range outcomes[0].Flows {
		flows = append(flows, flow{Name: f.Name, Sent: f.Sent, Delivered: f.Delivered, MeanDelay: f.MeanDelay()})
	}
	return flows
}

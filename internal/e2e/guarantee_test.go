//go:build linux

package e2e

import (
	"testing"

	"github.com/prorata-router/prorata/configs"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/scenario"
)

// The router's own counters judge, since they do not depend on how late the hosts wake.
func TestGuaranteesHoldBesideLinuxBBR(t *testing.T) {
	timed(t, 20)
	text, err := configs.Scenarios.ReadFile("scenarios/guarantees.yaml")
	check(t, err)
	file, err := yamlfile.Parse("guarantees", text)
	check(t, err)
	s, err := scenario.Decode(file.With("warmup", "2s").With("duration", "7s").With("links.1.rate", "10Mbit"), "")
	check(t, err)

	link := runInLab(t, s).Links[0]
	bronze, voice := link.Classes[2], link.Classes[3]
	share, lost := float64(bronze.SentBytes)/float64(link.SentBytes), voice.Drops.Total()
	t.Logf("bronze got %.1f%%; voice lost %d of %d, and has %+v", 100*share, lost, voice.Arrivals, voice.Guarantees)
	if share < 0.18 || bronze.Guarantees.Enforced.MinShare == 0 {
		t.Errorf("bronze got %.1f%% of the link, and has %+v", 100*share, bronze.Guarantees)
	}
	const rounding = 2 // drops are spread evenly, so their number is off by less than one at each end
	if lost > voice.Arrivals/100+rounding || voice.Guarantees.Enforced.MaxLoss == 0 {
		t.Errorf("voice lost %d of %d packets, and has %+v", lost, voice.Arrivals, voice.Guarantees)
	}
	// A router that is stopped for over 100 ms gives up the link's time, so what it holds then is late.
	if voice.Guarantees.Missed.MaxDelay > voice.Arrivals/10 || voice.Guarantees.Enforced.MaxDelay < voice.Arrivals/2 {
		t.Errorf("voice's %d packets were not served first: %+v", voice.Arrivals, voice.Guarantees)
	}
}

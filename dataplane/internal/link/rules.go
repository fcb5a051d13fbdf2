//go:build linux

package link

import (
	"reflect"
	"slices"
	"time"

	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// A Rule is one of a port's edge rules, with what it has counted and metered.
type Rule struct {
	Settings settings.Rule
	Meter    *dscp.Meter // nil if it has none
	Matched  uint64      // packets, until the latest reload
}

// keepRules returns the state of a port's new rules. A rule whose conditions are unchanged
// keeps its count. It keeps its tokens too if its meter is unchanged, because a reload must
// not hand hosts a fresh burst.
func keepRules(old []Rule, configured []settings.Rule) []Rule {
	rules := make([]Rule, len(configured))
	for i, next := range configured {
		rule := &rules[i]
		if n := slices.IndexFunc(old, func(r Rule) bool { return settings.SameMatch(r.Settings.Match, next.Match) }); n >= 0 {
			*rule = old[n]
			old = slices.Delete(old, n, n+1)
		}
		if !reflect.DeepEqual(rule.Settings.Meter, next.Meter) {
			rule.Meter = newMeter(next.Meter)
		}
		rule.Settings = next
	}
	return rules
}

func newMeter(m *settings.Meter) *dscp.Meter {
	if m == nil {
		return nil
	}
	committed := dscp.Bucket{BytesPerSecond: m.Rate.Bytes(time.Second), Bytes: float64(m.Burst)}
	if m.PeakRate != 0 {
		return dscp.NewTwoRate(committed, dscp.Bucket{BytesPerSecond: m.PeakRate.Bytes(time.Second), Bytes: float64(m.PeakBurst)})
	}
	return dscp.NewSingleRate(committed, float64(m.ExcessBurst))
}

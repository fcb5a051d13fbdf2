package config

import (
	"bufio"
	"fmt"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

func decodeGuarantee(class yamlfile.Map) aqm.Guarantee {
	g := aqm.Guarantee{
		MaxLoss:  Share(class.Get("max_loss")),
		MaxDelay: class.Get("max_delay").PositiveDuration(),
		MinShare: Share(class.Get("min_share")),
	}
	if v := class.Get("max_loss"); v.Present() && g.MaxLoss == 0 {
		v.Fail("no queue can promise to lose nothing; use a small share, such as 0.01%%, or give the class a min_share")
	}
	return g
}

// WarnOfRate warns of each guarantee that cannot hold at the rate that a setting gives a link.
func WarnOfRate(v yamlfile.Value, classes []settings.Class, rate aqm.Rate) {
	for _, w := range settings.RateWarnings(settings.Config{Classes: classes}, rate) {
		v.Warn("%s; %s", w.Problem, w.Remedy)
	}
}

func formatGuarantee(b *bufio.Writer, g aqm.Guarantee) {
	if g.MaxLoss != 0 {
		fmt.Fprintf(b, ", max_loss: %s", number(g.MaxLoss))
	}
	if g.MaxDelay != 0 {
		fmt.Fprintf(b, ", max_delay: %v", g.MaxDelay)
	}
	if g.MinShare != 0 {
		fmt.Fprintf(b, ", min_share: %s", number(g.MinShare))
	}
}

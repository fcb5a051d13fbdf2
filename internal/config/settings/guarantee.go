package settings

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/carrier"
)

// Guarantees returns each class's guarantee, or nil if no class has one.
func Guarantees(c Config) (guarantees []aqm.Guarantee) {
	if slices.ContainsFunc(c.Classes, func(class Class) bool { return class.Guarantee != aqm.Guarantee{} }) {
		for _, class := range c.Classes {
			guarantees = append(guarantees, class.Guarantee)
		}
	}
	return guarantees
}

// A RateWarning names a guarantee that cannot hold at some rate.
type RateWarning struct {
	Setting         string // its path in a file, such as "classes[0].max_delay"
	Problem, Remedy string
}

// RateWarnings returns a warning for each guarantee that cannot hold on a link with the
// given rate. A rate of 0 is a paused link, on which none can. The text does not quote the
// rate, or each rate that a script sets would make a new series of the metrics.
func RateWarnings(c Config, rate aqm.Rate) (warnings []RateWarning) {
	const fullPacketBits = 8 * (hdr.EthernetLen + hdr.EthernetMTU)

	for i, class := range c.Classes {
		warn := func(key, why, remedy string) {
			problem := fmt.Sprintf("the %s of class %s cannot hold %s", key, class.Name, why)
			warnings = append(warnings, RateWarning{Setting: fmt.Sprintf("classes[%d].%s", i, key), Problem: problem, Remedy: remedy})
		}
		g := class.Guarantee
		if rate == 0 {
			for k, isSet := range []bool{g.MaxLoss != 0, g.MaxDelay != 0, g.MinShare != 0} {
				if isSet {
					warn([]string{"max_loss", "max_delay", "min_share"}[k], "while the link is paused", "give the link a rate above 0")
				}
			}
			continue
		}

		// A packet may have to wait for a full one that is on the link.
		packetTime := time.Duration(math.Ceil(1e6*fullPacketBits/float64(rate))) * time.Microsecond
		if g.MaxDelay > 0 && g.MaxDelay < packetTime {
			least := aqm.Rate(math.Ceil(fullPacketBits/max(g.MaxDelay.Truncate(time.Microsecond), time.Microsecond).Seconds()/1e3)) * aqm.Kbit
			warn("max_delay", fmt.Sprintf("under %v, where one full packet takes longer", least), "raise the rate, or max_delay")
		}
	}
	return warnings
}

// validateGuarantees checks the classes' guarantees by themselves, and then against each
// port. A fault is blamed on the guarantee, wherever it shows.
func (c Config) validateGuarantees() error {
	guarantees := Guarantees(c)
	if guarantees == nil {
		return nil
	}
	fastest := aqm.Config{Loss: slices.Repeat([]float64{1}, len(guarantees)), Guarantees: guarantees, Rate: aqm.Tbit}
	for i, g := range guarantees {
		if g.MaxDelay < 0 || g.MaxDelay > maxDelay {
			return invalid(fmt.Sprintf("classes[%d].max_delay", i), "out of range; use up to %v", maxDelay)
		}
	}
	if err := fastest.Validate(); err != nil {
		return err
	}

	bounded := slices.IndexFunc(guarantees, func(g aqm.Guarantee) bool { return g.MaxLoss != 0 })
	for _, p := range c.Ports {
		if wrong, ok := errors.AsType[*aqm.ConfigError](p.Queue.Validate()); ok && strings.HasPrefix(wrong.Setting, "classes") {
			return wrong
		}
		if bounded >= 0 && p.Carrier.Type == carrier.DSCP {
			return invalid(fmt.Sprintf("classes[%d].max_loss", bounded),
				"the dscp carrier's counts are too coarse to bound a path's loss; use shim or option, or leave this out")
		}
	}
	return nil
}

package settings

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/prorata-router/prorata/aqm"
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

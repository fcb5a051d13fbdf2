//go:build linux

package e2e

import (
	"testing"

	"github.com/prorata-router/prorata/internal/config"
)

func TestDoctorSeesThatCapabilitiesDoNotReachTheNetwork(t *testing.T) {
	sideBySide(t)
	l := newLone(t)
	output, err := spawn(t, l.node, "unshare -Ur %s doctor -c %s", program, configFile(t, config.Off, "eth0", "eth1"))()
	if err == nil {
		t.Error("the doctor found no problem")
	}
	contains(t, output, "does not own this network")
}

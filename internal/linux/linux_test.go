//go:build linux

package linux

import (
	"errors"
	"testing"

	"github.com/vishvananda/netlink"
)

func TestInterruptedDumpIsNeverTakenForWhole(t *testing.T) {
	for _, test := range []struct {
		interruptions int
		want          error
	}{{0, nil}, {3, nil}, {1000, netlink.ErrDumpInterrupted}} {
		tries := 0
		got, err := Dump(func() (string, error) {
			if tries++; tries <= test.interruptions {
				return "part", netlink.ErrDumpInterrupted
			}
			return "whole", nil
		})
		if !errors.Is(err, test.want) || err == nil && got != "whole" {
			t.Errorf("after %d interruptions: %q, %v", test.interruptions, got, err)
		}
	}
}

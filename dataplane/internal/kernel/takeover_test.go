//go:build linux

package kernel_test

import (
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/lab/labtest"
)

func TestClaimLeavesToTheKernelWhatEarlierRulesGiveIt(t *testing.T) {
	const moveLocal = "rule add priority 100 lookup local\nrule delete priority 0\n"
	for _, test := range []struct {
		name, rules               string
		kernelGetsCopy, earlyDrop bool
	}{
		{"standard rules", "", true, true},
		{"the kernel gets no copies", "", false, false},
		{"a later rule", "rule add priority 5 lookup main\n", true, true},
		{"an earlier rule", "rule add priority 0 to 198.19.0.0/16 lookup main\n", true, false},
		{"a rule behind a killed router's", "rule add priority 0 iif eth0 blackhole protocol 209\nrule add priority 0 lookup main\n", true, true},
		{"room for an earlier rule", moveLocal, true, false},
		{"a local lookup for another interface", moveLocal + "rule add priority 0 iif lo lookup local\n", true, false},
	} {
		t.Run(test.name, func(t *testing.T) {
			labtest.Needs(t, "ip", "nft")
			k, node := open(t)
			batch(t, node, test.rules)
			labtest.Check(t, node.Do(func() error {
				release, err := k.Claim("eth0", test.kernelGetsCopy)
				if err == nil {
					t.Cleanup(func() { labtest.Check(t, release()) })
				}
				return err
			}))

			if tables := run(t, node, "", "nft", "list", "tables"); strings.Contains(tables, "prorata-eth0") != test.earlyDrop {
				t.Errorf("the shortcut is wanted: %v; the tables are %q", test.earlyDrop, tables)
			}
			eth0 := node.Interfaces[0]
			route := run(t, node, "", "ip", "route", "get", eth0.IPv4.String(), "from", eth0.Peer.IPv4.String(), "iif", "eth0")
			if !strings.HasPrefix(route, "local ") {
				t.Errorf("the route to the router's own address is %q", route)
			}
		})
	}
}

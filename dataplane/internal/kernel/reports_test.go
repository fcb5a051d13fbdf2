//go:build linux

package kernel

import (
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func TestWhichReportsAreACueToReadAgain(t *testing.T) {
	const port, other = 2, 3
	for _, test := range []struct {
		kind  int
		index uint32
		want  change
	}{
		{unix.RTM_NEWNEIGH, port, neighboursChanged},
		{unix.RTM_NEWNEIGH, other, nothingChanged},
		{unix.RTM_DELNEIGH, other, neighboursChanged},
		{unix.RTM_NEWLINK, other, routesChanged},
	} {
		report := nl.NewNetlinkRequest(test.kind, 0)
		report.AddData(&netlink.Ndmsg{Index: test.index})
		if got := summarise(report.Serialize(), func(index int) bool { return index == port }); got != test.want {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}

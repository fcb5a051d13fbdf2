//go:build linux

package lab_test

import (
	"context"
	"errors"
	"os"
	"testing"

	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/lab/labtest"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

func TestSysctlChangesOneNode(t *testing.T) {
	labtest.Needs(t)
	var network lab.Network
	defer network.Close()

	nodes := map[string]*lab.Node{}
	for _, ttl := range []string{"17", "99"} {
		node, err := network.Add("ttl" + ttl)
		labtest.Check(t, err)
		labtest.Check(t, node.Sysctl("net.ipv4.ip_default_ttl", ttl))
		nodes[ttl] = node
	}
	for ttl, node := range nodes {
		var got []byte
		labtest.Check(t, node.Do(func() (err error) {
			got, err = os.ReadFile("/proc/sys/net/ipv4/ip_default_ttl")
			return err
		}))
		if string(got) != ttl+"\n" {
			t.Errorf("%s has a TTL of %s", node.Name, got)
		}
	}
}

func TestNothingSentIsNoLoss(t *testing.T) {
	if loss := (labtest.Tally{}).Loss(); loss != 0 {
		t.Errorf("loss %v", loss)
	}
}

func TestAnInterruptionIsNotALackOfNamespaces(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	if _, err := lab.Sandbox(ctx); !errors.Is(err, context.Canceled) || errors.Is(err, lab.ErrNoNamespaces) {
		t.Error(err)
	}
}

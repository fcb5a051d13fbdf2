//go:build linux

package namespaces_test

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

func TestSysctlChangesOneNode(t *testing.T) {
	labtest.Needs(t)
	var network namespaces.Network
	defer network.Close()

	nodes := map[string]*namespaces.Node{}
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
	if _, err := namespaces.Sandbox(ctx); !errors.Is(err, context.Canceled) || errors.Is(err, namespaces.ErrNoNamespaces) {
		t.Error(err)
	}
}

// As after "unshare --pid --fork", where /proc/1 is some other process.
func TestNodesAreApartUnderAnotherProcessNamespacesProc(t *testing.T) {
	labtest.Needs(t)
	if os.Getpid() != 1 {
		again := exec.CommandContext(t.Context(), os.Args[0], "-test.run", t.Name())
		again.Env = append(os.Environ(), "CI=1", "GORACE=atexit_sleep_ms=0") // so that it cannot skip, and does not linger
		again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID}
		if output, err := again.CombinedOutput(); err != nil {
			t.Errorf("%v\n%s", err, output)
		}
		return
	}

	seen := map[string]bool{}
	look := func() error {
		namespace, err := os.Readlink("/proc/thread-self/ns/net")
		seen[namespace] = true
		return err
	}
	var network namespaces.Network
	defer network.Close()
	labtest.Check(t, look())
	for _, name := range []string{"a", "b"} {
		node, err := network.Add(name)
		labtest.Check(t, err)
		labtest.Check(t, errors.Join(node.Do(look), look()))
	}
	if len(seen) != 3 {
		t.Errorf("two nodes and their home are in %v", seen)
	}
}

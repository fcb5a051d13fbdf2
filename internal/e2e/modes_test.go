//go:build linux

package e2e

import (
	"slices"
	"testing"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// A routerMode is a kind of port and a way of forwarding. The routers of a network that it
// builds have both.
type routerMode string

const (
	onAFPacket   routerMode = "afpacket"
	onAFXDP      routerMode = "afxdp"
	behindKernel routerMode = "kernel"
)

// inModes runs a test as a subtest for each mode. The subtests take their own turns.
func inModes(t *testing.T, test func(*testing.T, routerMode), modes ...routerMode) {
	t.Parallel()
	for _, mode := range modes {
		t.Run(string(mode), func(t *testing.T) { test(t, mode) })
	}
}

func (mode routerMode) io() dataplane.IO {
	if mode == onAFXDP {
		return dataplane.IOAFXDP
	}
	return dataplane.IOAFPacket
}

// needs declares that a test builds a network in this mode.
func (mode routerMode) needs(t testing.TB) {
	t.Helper()
	needs(t)
	if mode == onAFXDP {
		labtest.NeedsBPF(t)
	}
}

// configure returns a configuration with the mode's way of forwarding, and readies the nodes for it.
func (mode routerMode) configure(t testing.TB, config dataplane.Config, nodes ...*namespaces.Node) dataplane.Config {
	t.Helper()
	if mode == behindKernel {
		config.Forwarding = dataplane.ForwardingKernel
		for _, node := range nodes {
			setKernelForwarding(t, node, "1")
		}
	}
	return config
}

// carriers returns those that work in this mode.
func (mode routerMode) carriers() []dataplane.Carrier {
	return slices.DeleteFunc(slices.Clone(carriers), func(c dataplane.Carrier) bool { return c == shim && mode == behindKernel })
}

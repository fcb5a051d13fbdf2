//go:build linux

package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/scenario/demo"
)

var everySetUp = flag.Bool("every-set-up", false, "run all the rows of the manual's tables, at their full length")

const programVariable = "PRORATA_TEST_PROGRAM"

// program is built without the race detector, which would make the machine the
// bottleneck. The dataplane's own tests run with it.
var program = os.Getenv(programVariable)

var (
	check      = labtest.Check
	eventually = labtest.Eventually
	lacks      = labtest.Lacks
	needs      = labtest.Needs
)

func TestMain(m *testing.M) {
	status, err := run(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

// run builds the program before the tests go into their sandbox, which has no
// network to fetch modules by.
func run(m *testing.M) (int, error) {
	if err := liftParallelLimit(); err != nil {
		return 0, err
	}
	if program != "" {
		return labtest.Main(m), nil
	}

	dir, err := os.MkdirTemp("", "prorata")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	program = filepath.Join(dir, "prorata")
	build := exec.Command("go", "build", "-o", program, "../../cmd/prorata")
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	for _, err := range []error{build.Run(), os.Chmod(dir, 0o755), os.Setenv(programVariable, program)} {
		if err != nil {
			return 0, fmt.Errorf("build the program: %w", err)
		}
	}

	return labtest.Main(m), nil
}

func near(t testing.TB, what string, got, want, tolerance float64) {
	t.Helper()
	used := math.Abs(got/want-1) / tolerance
	switch {
	case !(used <= 1):
		t.Errorf("%s = %.4g, want %.4g within %g%%", what, got, want, 100*tolerance)
	case used > 0.5:
		t.Logf("%s = %.4g, against %.4g, takes %.0f%% of its tolerance", what, got, want, 100*used)
	}
}

var (
	shim     = dataplane.Carrier{Type: dataplane.CarrierShim, EtherType: 0x88B5}
	option   = dataplane.Carrier{Type: dataplane.CarrierOption, Option: hdr.Option{IPv4: 222, IPv6: 0x3E}}
	inDSCP   = dataplane.Carrier{Type: dataplane.CarrierDSCP}
	carriers = []dataplane.Carrier{shim, option, inDSCP}

	olympic = dataplane.Config{Classes: demo.Classes}
)

// newChain, startChain and newLone are for the default mode.
var (
	newChain   = onAFPacket.newChain
	startChain = onAFPacket.startChain
	newLone    = onAFPacket.newLone
)

func (mode routerMode) newChain(t testing.TB, routers int) *namespaces.Chain {
	t.Helper()
	mode.needs(t)
	chain, err := namespaces.NewChain(routers, true)
	check(t, err)
	t.Cleanup(func() {
		logFullRings(t, chain.Routers...)
		check(t, chain.Close())
	})
	chain.IO = mode.io()
	return chain
}

func (mode routerMode) startChain(t testing.TB, config dataplane.Config, links ...dataplane.Port) *namespaces.Chain {
	t.Helper()
	chain := mode.newChain(t, len(links)+1)
	check(t, chain.Start(t.Context(), program, mode.configure(t, config, chain.Nodes...), links...))
	return chain
}

// A lone router has host a on eth0 and host b on eth1.
type lone struct {
	mode       routerMode
	a, node, b *namespaces.Node
	*namespaces.Router
}

func (mode routerMode) newLone(t testing.TB) *lone {
	t.Helper()
	mode.needs(t)
	network := &namespaces.Network{IPv6: true}
	t.Cleanup(network.Close)

	add := func(name string) *namespaces.Node {
		node, err := network.Add(name)
		check(t, err)
		return node
	}
	l := &lone{mode: mode, a: add("a"), node: add("r"), b: add("b")}
	for _, host := range []*namespaces.Node{l.a, l.b} {
		_, err := network.Link(l.node, host)
		check(t, err)
	}
	check(t, network.Route())
	return l
}

// start runs the router, with eth1 shaped to the rate.
func (l *lone) start(t testing.TB, rate aqm.Rate) *lone {
	t.Helper()
	return l.startWith(t, olympic, dataplane.Port{Rate: rate})
}

func (l *lone) startWith(t testing.TB, config dataplane.Config, eth1 dataplane.Port) *lone {
	t.Helper()
	eth1.Name, eth1.IO = "eth1", l.mode.io()
	config.Ports = []dataplane.Port{{Name: "eth0", IO: eth1.IO}, eth1}
	return l.run(t, config)
}

// run starts the router with a configuration that has its ports.
func (l *lone) run(t testing.TB, config dataplane.Config) *lone {
	t.Helper()
	router, err := namespaces.StartRouter(t.Context(), l.node, program, l.mode.configure(t, config, l.node))
	check(t, err)
	t.Cleanup(func() {
		logFullRings(t, router)
		check(t, router.Stop())
	})
	l.Router = router
	return l
}

// spawn starts a command line in a node, and returns a function that waits for
// its output.
func spawn(t testing.TB, node *namespaces.Node, format string, args ...any) func() (string, error) {
	t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	needs(t, words[0])

	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait()
	})
	check(t, node.Start(cmd))

	return func() (string, error) {
		err := cmd.Wait()
		return output.String(), err
	}
}

// sh runs a command line that must succeed.
func sh(t testing.TB, node *namespaces.Node, format string, args ...any) string {
	t.Helper()
	output, err := spawn(t, node, format, args...)()
	if err != nil {
		t.Fatalf("%s: %v\n%s", fmt.Sprintf(format, args...), err, output)
	}
	return output
}

func contains(t testing.TB, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("no %q in:\n%s", want, text)
	}
}

func setKernelForwarding(t testing.TB, node *namespaces.Node, value string) {
	t.Helper()
	check(t, node.Sysctl("net.ipv4.ip_forward", value))
	check(t, node.Sysctl("net.ipv6.conf.all.forwarding", value))
}

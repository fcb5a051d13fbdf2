//go:build linux

package kernel_test

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/kernel"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// inPIDNamespace is in the environment of a test that has started itself again.
const inPIDNamespace = "PRORATA_TEST_IN_PID_NAMESPACE"

func TestMain(m *testing.M) {
	if os.Getenv(inPIDNamespace) != "" {
		os.Exit(m.Run()) // it is in the sandbox already
	}
	os.Exit(labtest.Main(m))
}

// open mirrors a router that has a host on eth0, and a non-port eth1.
func open(t testing.TB) (k *kernel.Mirror, node *namespaces.Node) {
	t.Helper()
	labtest.Needs(t)
	before := goleak.IgnoreCurrent()
	chain, err := namespaces.NewChain(2, true)
	labtest.Check(t, err)
	node = chain.Nodes[0]
	labtest.Check(t, node.Do(func() error {
		linux, err := kernel.Open(slog.New(slog.DiscardHandler))
		if err == nil {
			k, err = linux.NewMirror(kernel.Scope{Ports: []kernel.Port{{Name: "eth0"}}}, kernel.Settings{})
		}
		return err
	}))
	t.Cleanup(func() {
		labtest.Check(t, k.Close())
		labtest.Check(t, k.Kernel.Close())
		labtest.Check(t, chain.Close())
		goleak.VerifyNone(t, before)
	})
	return k, node
}

func TestMirrorRecoversFromAnOverflow(t *testing.T) {
	k, node := open(t)
	const routes = 5000
	before := k.Table().Routes.Size4()
	for i := range routes {
		host := &net.IPNet{IP: net.IP{198, 19, byte(i >> 8), byte(i)}, Mask: net.CIDRMask(32, 32)}
		labtest.Check(t, node.Netlink.RouteAdd(&netlink.Route{Dst: host, Type: unix.RTN_BLACKHOLE}))
	}

	k.Follow(func(bool) {})
	labtest.Eventually(t, "the mirror has every route", func() bool { return k.Table().Routes.Size4() == before+routes })
	if k.Resyncs() == 0 {
		t.Error("the overflow was not counted")
	}

	labtest.Check(t, node.Netlink.RouteDel(&netlink.Route{Dst: &net.IPNet{IP: net.IP{198, 19, 0, 0}, Mask: net.CIDRMask(32, 32)}, Type: unix.RTN_BLACKHOLE}))
	labtest.Eventually(t, "the mirror follows again", func() bool { return k.Table().Routes.Size4() == before+routes-1 })
}

func TestMirrorSaysWhenItCannotRead(t *testing.T) {
	k, node := open(t)
	labtest.Check(t, k.Err())
	k.CloseDumpSocket()
	k.Follow(func(bool) {})

	link, err := node.Netlink.LinkByName("eth0")
	labtest.Check(t, err)
	labtest.Check(t, node.Netlink.LinkSetDown(link)) // the mirror then reads all routes again
	labtest.Eventually(t, "the mirror has an error", func() bool { return k.Err() != nil })
}

func TestDefaultAndMultipathRoutes(t *testing.T) {
	k, node := open(t)
	k.Follow(func(bool) {})
	host, router := node.Interfaces[0].Peer, node.Interfaces[1].Peer

	for _, family := range []struct{ host, router, anywhere netip.Addr }{
		{host.IPv4, router.IPv4, netip.MustParseAddr("198.19.0.1")},
		{host.IPv6, router.IPv6, netip.MustParseAddr("2001:db8:ffff::1")},
	} {
		everything := &net.IPNet{IP: make(net.IP, family.host.BitLen()/8), Mask: net.CIDRMask(0, family.host.BitLen())}
		labtest.Check(t, node.Netlink.RouteAdd(&netlink.Route{Dst: everything, Priority: 9, Type: unix.RTN_BLACKHOLE}))
		labtest.Check(t, node.Netlink.RouteAdd(&netlink.Route{Dst: everything, Priority: 5, MultiPath: []*netlink.NexthopInfo{
			{Gw: family.host.AsSlice(), Hops: 2},
			{Gw: family.router.AsSlice()},
		}}))

		want := [2]fib.Path{{Port: 0, Gateway: family.host, Weight: 3}, {Port: fib.NoPort, Gateway: family.router, Weight: 1, MTU: 1500}}
		labtest.Eventually(t, "the better default route shows", func() bool {
			paths := k.Table().Lookup(family.anywhere).Paths
			return len(paths) == 2 && [2]fib.Path(paths) == want
		})
	}
}

func TestNexthopObjectsThatRoutesDoNotSpellOut(t *testing.T) {
	k, node := open(t)
	labtest.Needs(t, "ip")
	k.Follow(func(bool) {})
	host, router := node.Interfaces[0].Peer.IPv4, node.Interfaces[1].Peer.IPv4
	labtest.Check(t, node.Sysctl("net.ipv4.nexthop_compat_mode", "0"))
	batch(t, node, fmt.Sprintf("nexthop add id 1 dev eth0 via %v\nnexthop add id 2 dev eth1 via %v\n", host, router)+
		"nexthop add id 3 group 1,5/2\nroute add 198.19.0.0/16 nhid 3\n")

	want := []fib.Path{{Port: 0, Gateway: host, Weight: 5}, {Port: fib.NoPort, Gateway: router, Weight: 1, MTU: 1500}}
	labtest.Eventually(t, "the group shows", func() bool { return slices.Equal(k.Table().Lookup(netip.MustParseAddr("198.19.0.1")).Paths, want) })
}

func TestLocalRangeWinsOverALongerPrefix(t *testing.T) {
	k, node := open(t)
	labtest.Needs(t, "ip")
	k.Follow(func(bool) {})
	batch(t, node, "rule add priority 5 iif eth0 blackhole\n") // with no added rule, IPv4 has both tables in one

	for _, test := range []struct{ local, longer, outside string }{
		{"198.19.0.0/17", "198.19.1.0/24", "198.19.128.0/24"},
		{"2001:db8:ffff::/49", "2001:db8:ffff:1::/64", "2001:db8:ffff:8000::/64"},
	} {
		batch(t, node, fmt.Sprintf("route add %s dev eth0\nroute add local %s dev lo\nroute add %s dev eth0\n", test.longer, test.local, test.outside))
		inside, outside := netip.MustParsePrefix(test.longer).Addr().Next(), netip.MustParsePrefix(test.outside).Addr()
		if route := run(t, node, "", "ip", "route", "get", inside.String()); !strings.HasPrefix(route, "local ") {
			t.Fatalf("the kernel's route is %q", route)
		}
		labtest.Eventually(t, "only the route outside the range forwards", func() bool {
			return k.Table().Lookup(inside).Kind == fib.Local && k.Table().Lookup(outside).Kind == fib.Forward
		})
	}
}

func TestResolveLeavesOthersEntriesAsTheyAre(t *testing.T) {
	k, node := open(t)
	labtest.Needs(t, "ip")
	for i, test := range []struct{ entry, want string }{
		{"nud permanent", "PERMANENT"},
		{"nud stale extern_learn", "extern_learn"},
	} {
		for _, prefix := range []string{"198.19.0.", "2001:db8:ffff::"} {
			addr := netip.MustParseAddr(fmt.Sprint(prefix, i+1))
			batch(t, node, fmt.Sprintf("neighbour add %v dev eth0 lladdr 02:00:00:00:00:01 %s\n", addr, test.entry))
			k.Resolve(fib.NextHop{Addr: addr})
			if got := run(t, node, "", "ip", "neighbour", "show", addr.String()); !strings.Contains(got, test.want) || strings.Contains(got, "STALE") {
				t.Errorf("an entry with %q has become %q", test.entry, got)
			}
		}
	}
}

// After "unshare --pid --fork", the numbers in /proc are those of other processes.
func TestNamespaceIsFoundFromAnotherPIDNamespace(t *testing.T) {
	if os.Getenv(inPIDNamespace) == "" {
		labtest.Needs(t)
		again := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.run=^"+t.Name()+"$")
		again.Env = append(os.Environ(), inPIDNamespace+"=1", "GORACE=atexit_sleep_ms=0")
		again.SysProcAttr = &unix.SysProcAttr{Cloneflags: unix.CLONE_NEWPID}
		if output, err := again.CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, output)
		}
		return
	}

	runtime.LockOSThread() // for good, since the thread moves
	labtest.Check(t, unix.Unshare(unix.CLONE_NEWNET))
	k, err := kernel.Open(slog.New(slog.DiscardHandler))
	labtest.Check(t, err)
	defer k.Close()

	const namespace = "/proc/thread-self/ns/net"
	want, err := os.Readlink(namespace)
	labtest.Check(t, err)
	labtest.Check(t, k.Within(func() error {
		got, err := os.Readlink(namespace)
		if got != want {
			t.Errorf("within %s, want %s", got, want)
		}
		return err
	}))
}

func batch(t testing.TB, node *namespaces.Node, commands string) {
	t.Helper()
	run(t, node, commands, "ip", "-batch", "-")
}

// run returns the output of a program that succeeds.
func run(t testing.TB, node *namespaces.Node, input, program string, args ...string) string {
	t.Helper()
	var output strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &output, os.Stderr
	labtest.Check(t, node.Start(cmd))
	labtest.Check(t, cmd.Wait())
	return output.String()
}

//go:build linux

package nfqueue_test

import (
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane/internal/intercept"
	"github.com/prorata-router/prorata/dataplane/internal/nfqueue"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/microengine"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

// A rig is a gateway between the hosts a and b, with a port towards b. The test plays the stages.
type rig struct {
	*testing.T
	*nfqueue.Port
	a, gateway, b *namespaces.Node
	tables        *intercept.Tables
	wan           intercept.Port
	cache         *port.Cache
}

func newRig(t *testing.T, whole bool) *rig {
	t.Helper()
	labtest.Needs(t, "nft")
	r, network := &rig{T: t}, &namespaces.Network{IPv6: true}
	t.Cleanup(network.Close)
	for name, node := range map[string]**namespaces.Node{"a": &r.a, "gateway": &r.gateway, "b": &r.b} {
		var err error
		*node, err = network.Add(name)
		labtest.Check(t, err)
	}
	for _, host := range []*namespaces.Node{r.a, r.b} {
		link, err := network.Link(r.gateway, host)
		labtest.Check(t, err)
		labtest.Check(t, link.Peer.AddNeighbour())
	}
	labtest.Check(t, network.Route())
	labtest.Check(t, r.gateway.Sysctl("net.ipv4.ip_forward", "1"))
	labtest.Check(t, r.gateway.Sysctl("net.ipv6.conf.all.forwarding", "1"))

	pool, err := microengine.NewPool[port.Meta](microengine.Stock{Bytes: 2000, Count: 2000})
	labtest.Check(t, err)
	r.cache = pool.NewCache()
	r.in(r.gateway, func() (err error) {
		if r.Port, err = nfqueue.Open(100); err == nil {
			r.tables, err = intercept.Open()
		}
		return err
	})
	t.Cleanup(func() {
		r.in(r.gateway, r.tables.Close)
		labtest.Check(t, r.Close())
		labtest.Check(t, pool.Close())
	})
	r.wan = intercept.Port{Name: "eth1", Whole: whole}
	if r.apply(); !r.kernelRewrites() {
		r.enableCopies()
	}
	return r
}

func (r *rig) in(node *namespaces.Node, f func() error) {
	r.Helper()
	labtest.Check(r, node.Do(f))
}

func (r *rig) kernelRewrites() (yes bool) {
	r.in(r.gateway, func() error { yes = nfqueue.KernelRewrites(); return nil })
	return yes
}

func (r *rig) apply() {
	r.Helper()
	r.wan.Queues = r.Numbers
	r.in(r.gateway, func() error { return r.tables.Set([]intercept.Port{r.wan}) })
}

func (r *rig) enableCopies() {
	r.Helper()
	r.in(r.gateway, func() error { return r.EnableCopies(false) })
	r.wan.CopiesFrom = r.gateway.Interfaces[1].Attrs().Index
	r.apply()
}

// run returns what a program prints.
func (r *rig) run(node *namespaces.Node, program string, arguments ...string) string {
	r.Helper()
	var output, complaints strings.Builder
	cmd := exec.CommandContext(r.Context(), program, arguments...)
	cmd.Stdout, cmd.Stderr = &output, &complaints
	labtest.Check(r, node.Start(cmd))
	if err := cmd.Wait(); err != nil {
		r.Fatalf("%s: %v: %s", program, err, &complaints)
	}
	return output.String()
}

func (r *rig) nft(node *namespaces.Node, script string) string {
	r.Helper()
	path := filepath.Join(r.TempDir(), "script")
	labtest.Check(r, os.WriteFile(path, []byte(script+"\n"), 0o600))
	return r.run(node, "nft", "--file", path)
}

// A flow is a pair of UDP sockets, on a and on b.
type flow struct {
	*rig
	from, to *net.UDPConn
}

func (r *rig) newFlow(to netip.Addr) *flow {
	r.Helper()
	f := &flow{rig: r}
	r.in(r.b, func() (err error) {
		f.to, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, 0)))
		return err
	})
	r.in(r.a, func() (err error) {
		f.from, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(f.to.LocalAddr().String())))
		return err
	})
	r.Cleanup(func() { _, _ = f.from.Close(), f.to.Close() })
	return f
}

// write sends a datagram for each letter, with the ECN codepoint ECT(0).
func (f *flow) write(letters string) {
	f.Helper()
	socket, err := f.from.SyscallConn()
	labtest.Check(f, err)
	labtest.Check(f, socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_TOS, 2)
		_ = unix.SetsockoptInt(int(fd), unix.SOL_IPV6, unix.IPV6_TCLASS, 2)
	}))
	labtest.Check(f, f.tables.Beat())
	for _, letter := range []byte(letters) {
		_, err := f.from.Write([]byte{letter})
		labtest.Check(f, err)
	}
}

// read expects the letters, and returns where each came from.
func (f *flow) read(want string) (sources []netip.AddrPort) {
	f.Helper()
	var got []byte
	labtest.Eventually(f, "b has "+want, func() bool {
		f.Finish()
		for letter := make([]byte, 1); len(got) < len(want); {
			labtest.Check(f, f.to.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
			_, source, err := f.to.ReadFromUDPAddrPort(letter)
			if err != nil {
				return false
			}
			got, sources = append(got, letter[0]), append(sources, source)
		}
		return true
	})
	if string(got) != want {
		f.Fatalf("b got %q, want %q", got, want)
	}
	return sources
}

// receive waits for n packets.
func (r *rig) receive(n int) []*port.Packet {
	r.Helper()
	batch, got := make([]*port.Packet, n), 0
	labtest.Eventually(r, "the port has the packets", func() bool {
		got += r.RxQueue(0).Receive(r.cache, batch[got:])
		return got == n
	})
	return batch
}

func (r *rig) send(batch ...*port.Packet) {
	r.Helper()
	if sent, failed := r.Send(batch); sent != len(batch) || failed != 0 {
		r.Fatalf("of %d packets %d were sent and %d failed", len(batch), sent, failed)
	}
	for _, p := range batch {
		r.cache.Put(p)
	}
}

func ipOf(p *port.Packet) hdr.IP { return p.Bytes()[hdr.EthernetLen:] }

// count has a chain count the packets that meet a condition, and returns a function that waits
// for an exact count.
func (r *rig) count(node *namespaces.Node, family, hook, condition string) (await func(n string)) {
	r.Helper()
	r.nft(node, "table "+family+" count {\nchain c { type filter hook "+hook+" priority 300; "+condition+" counter\n}\n}")
	return func(n string) {
		r.Helper()
		labtest.Eventually(r, n+" packets have met "+condition, func() bool {
			return strings.Contains(r.nft(node, "list table "+family+" count"), "packets "+n+" ")
		})
	}
}

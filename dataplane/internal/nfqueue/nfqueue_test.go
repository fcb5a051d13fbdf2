//go:build linux

package nfqueue_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prorata-router/prorata/dataplane/internal/intercept"
	"github.com/prorata-router/prorata/dataplane/internal/nfqueue"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/lab/labtest"
)

func (r *rig) bothVersions() []netip.Addr { return []netip.Addr{r.b.IPv4(), r.b.IPv6()} }

func TestPacketsLeaveInTheOrderOfTheirVerdicts(t *testing.T) {
	r := newRig(t, true)
	r.nft(r.gateway, "table inet fw {\nchain c { type filter hook forward priority 0; meta mark set 0x01020304\n}\n}")
	marked := r.count(r.gateway, "netdev", `egress device "eth1"`, "meta mark 0x01020304")
	for _, to := range r.bothVersions() {
		f := r.newFlow(to)
		f.write("abc")
		batch := r.receive(3)
		held, lan := *port.HeldOf(batch[0]), r.gateway.Interfaces[0]
		if held.Mark != 0x01020304 || int(held.Interface) != lan.Attrs().Index || held.Sender != hdr.MAC(lan.Peer.Attrs().HardwareAddr) {
			t.Errorf("the packet is held as %+v", held)
		}
		verdicts := nfqueue.NewVerdicts()
		verdicts.Drop(port.HeldOf(batch[1]).Ticket)
		verdicts.Flush()
		r.send(batch[2], batch[1], batch[0]) // the second is gone
		f.read("ca")
	}
	marked("4")
}

func TestCodepointAndECNChange(t *testing.T) {
	r := newRig(t, false)
	labtest.Check(t, r.gateway.Interfaces[1].AddNeighbour())
	for i, version := range []string{"ip", "ip6"} {
		changed := r.count(r.b, version, "input", version+" dscp af11 "+version+" ecn ce")
		f := r.newFlow(r.bothVersions()[i])
		f.write("abc")
		batch := r.receive(3)
		ipOf(batch[1]).SetDSCP(10)
		ipOf(batch[1]).MarkCE()
		r.send(batch...)
		f.read("abc")
		changed("1")
	}
}

func TestCopierAddsAnOptionAndKeepsMarkAndPriority(t *testing.T) {
	r := newRig(t, false)
	r.enableCopies()
	r.nft(r.gateway, "table inet fw {\nchain c { type filter hook forward priority 0; meta mark set 0x80000007 meta priority set 1:2\n}\n}")
	kept := r.count(r.gateway, "netdev", `egress device "eth1"`, "meta mark 0x80000007 meta priority 1:2")
	option := hdr.Option{IPv4: 30, IPv6: 0x1E}
	for i, condition := range []string{"ip hdrlength > 5", "ip6 nexthdr 0"} {
		carried := r.count(r.b, strings.Fields(condition)[0], "input", condition+" meta l4proto udp")
		f := r.newFlow(r.bothVersions()[i])
		f.write("a")
		p := r.receive(1)[0]
		n := option.Len(ipOf(p))
		option.Insert(p.Prepend(n)[hdr.EthernetLen:], n, hdr.Stamp{Count: 1})
		p.Meta.CarrierLen, p.Meta.Count = uint8(n), 1
		r.send(p)
		f.read("a")
		carried("1")
	}
	kept("2")
}

// Each of the packets starts a connection, because Linux enters one in its table only after NAT.
func TestANewFlowsBurstKeepsOnePortThroughNAT(t *testing.T) {
	r := newRig(t, false)
	r.nft(r.gateway, "table inet nat {\nchain c { type nat hook postrouting priority 100; masquerade\n}\n}")
	for _, to := range r.bothVersions() {
		f := r.newFlow(to)
		f.write("abc")
		batch := r.receive(3)
		for _, p := range batch {
			_, from, _ := ipOf(p).Ports()
			if source := netip.AddrPortFrom(ipOf(p).Source(), from); source.String() != f.from.LocalAddr().String() {
				t.Errorf("the port shows a packet from %v as from %v", f.from.LocalAddr(), source)
			}
			ipOf(p).SetDSCP(10)
		}
		r.send(batch...)
		if from := f.read("abc"); from[0] != from[1] || from[0] != from[2] || from[0].String() == f.from.LocalAddr().String() {
			t.Errorf("one flow's packets came from %v", from)
		}
	}
}

func TestTCPSurvivesWhatIsDoneToItsSuperPackets(t *testing.T) {
	r := newRig(t, true)
	labtest.Check(t, r.a.UseCongestionControl("reno"))
	data := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	unchanged := r.count(r.b, "inet", "input", "meta l4proto tcp ip dscp != af11")

	var listener net.Listener
	r.in(r.b, func() (err error) {
		listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", ":5201")
		return err
	})
	defer listener.Close()
	for _, to := range r.bothVersions() {
		var arrived atomic.Pointer[[]byte]
		go func() {
			if conn, err := r.a.Dial(t.Context(), "tcp", netip.AddrPortFrom(to, 5201).String()); err == nil {
				_, _ = conn.Write(data)
				_ = conn.Close()
			}
		}()
		go func() {
			if conn, err := listener.Accept(); err == nil {
				got, _ := io.ReadAll(conn)
				_ = conn.Close()
				arrived.Store(&got)
			}
		}()

		superPackets, batch := 0, make([]*port.Packet, port.BatchSize)
		for deadline := time.Now().Add(15 * time.Second); arrived.Load() == nil && time.Now().Before(deadline); time.Sleep(100 * time.Microsecond) {
			labtest.Check(t, r.tables.Beat())
			n := r.RxQueue(0).Receive(r.cache, batch)
			for _, p := range batch[:n] {
				if ipOf(p).SetDSCP(10); port.HeldOf(p).Rest > 0 {
					if superPackets++; superPackets%10 == 0 {
						port.HeldOf(p).Dropped = 1
					}
				}
			}
			r.send(batch[:n]...)
			r.Finish()
		}
		if got := arrived.Load(); got == nil || !bytes.Equal(*got, data) || superPackets < 10 {
			t.Fatalf("%v: the data did not arrive whole, or in only %d super-packets", to, superPackets)
		}
	}
	unchanged("0")
	if counters := r.run(r.b, "cat", "/proc/thread-self/net/netstat"); counter(counters, "TCPOFOQueue") == "0" {
		t.Error("no segment went missing")
	}
}

// counter returns one from /proc/net/netstat.
func counter(netstat, name string) string {
	lines := strings.Split(netstat, "\n")
	for i, heading := range strings.Fields(lines[0]) {
		if heading == name {
			return strings.Fields(lines[1])[i]
		}
	}
	return "0"
}

func TestPacketsThatFindTheSocketFullAreCounted(t *testing.T) {
	r := newRig(t, false)
	const packets = 5000
	for f, i := r.newFlow(r.b.IPv4()), 0; i < packets; i += 100 {
		f.write(strings.Repeat("a", 100))
	}
	received, batch := 0, make([]*port.Packet, port.BatchSize)
	labtest.Eventually(t, "each packet is received or lost", func() bool {
		for n := 1; n > 0; received += n {
			n = r.RxQueue(0).Receive(r.cache, batch)
			r.send(batch[:n]...)
		}
		return received+int(r.Lost()) == packets
	})
	if r.Lost() == 0 {
		t.Error("the socket held them all")
	}
}

func TestThePortDoesNotAllocate(t *testing.T) {
	r := newRig(t, false)
	r.enableCopies()
	const runs = 20
	r.newFlow(r.b.IPv4()).write(strings.Repeat("ab", runs+1))
	batch, total := make([]*port.Packet, 2), 0
	allocations := testing.AllocsPerRun(runs, func() {
		n := r.RxQueue(0).Receive(r.cache, batch)
		ipOf(batch[0]).SetDSCP(10)
		batch[1].Meta.Quotes = hdr.Option{IPv4: 30}
		sent, _ := r.Send(batch[:n])
		total += sent
	})
	if allocations != 0 || total != 2*(runs+1) {
		t.Errorf("%v allocations a run, for %d packets", allocations, total)
	}
}

func TestPacketsPassOnceTheHeartbeatStops(t *testing.T) {
	r := newRig(t, false)
	f := r.newFlow(r.b.IPv4())
	f.write("a")
	r.receive(1)
	time.Sleep(intercept.Timeout + 100*time.Millisecond)
	_, err := f.from.Write([]byte("b"))
	labtest.Check(t, err)
	f.read("b")

	f.write("c")
	r.send(r.receive(1)...)
	f.read("c")
}

func TestTablesAreRepaired(t *testing.T) {
	r := newRig(t, false)
	f := r.newFlow(r.b.IPv4())
	const table = " inet prorata-eth1 "
	for script, want := range map[string]bool{
		"add table inet other":                                         false,
		"flush ruleset":                                                true,
		"flush chain" + table + "hold":                                 true,
		"insert rule" + table + "postrouting accept":                   true,
		"add table" + table + "{ flags dormant; }":                     true,
		"add chain" + table + "heartbeat { policy drop; }":             true,
		"flush ruleset\n" + r.run(r.gateway, "nft", "list", "ruleset"): true,
	} {
		r.nft(r.gateway, script)
		r.in(r.gateway, func() error {
			damaged, err := r.tables.Repair()
			if damaged != want {
				t.Errorf("after %q, damaged is %v", script, damaged)
			}
			return err
		})
		f.write("a")
		r.send(r.receive(1)...)
		f.read("a")
	}
}

func TestAChangeOfRulesKeepsThePacketsThatWait(t *testing.T) {
	r := newRig(t, false)
	f := r.newFlow(r.b.IPv4())
	f.write("ab")
	batch := r.receive(2)
	r.wan.Whole = true
	r.apply()
	r.send(batch...)
	f.read("ab")
}

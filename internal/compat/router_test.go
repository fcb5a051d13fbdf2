//go:build linux

package compat

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

const (
	captureFile = "capture.pcapng"

	// exactCount is one of the dscp carrier's levels, so it is not rounded at random.
	exactCount = 4
)

// The router reads each carrier and writes each other one. It is sent frames whose
// format the other tests hold to the release's, and what it sends on must be, byte
// for byte, what the release's router sent.
func TestRouterCarriers(t *testing.T) {
	if *recording == "" {
		t.Parallel()
	}
	router, peers := startRouter(t)

	var facts []string
	for _, from := range peers {
		for _, to := range peers {
			for _, s := range samples {
				if from != to && s.fits(from.carrier) {
					from.send(t, from.encode(t, s, to))
					facts = append(facts, fmt.Sprintf("%s to %s, %s: %x", from.carrier, to.carrier, s.name, to.receive(t)))
				}
			}
		}
	}
	allKeep(t, "carriers/router.txt", facts)

	// A lab's routers have neither rules nor warnings.
	onRouter := func(words ...string) string { return runIn(t, router, words...) }
	allKeep(t, "http/rules-and-warnings.txt", serverFacts(t, routerURL, onRouter))

	path := filepath.Join(t.TempDir(), captureFile)
	if *recording != "" {
		path = newRelease().path(captureFile)
	}
	capture(t, router, peers, path)
	allKeep(t, "json/decode.txt", keyFacts(t, run(t, "decode", "--json", "-c", repository+"/configs/core.yaml", path)))
}

// capture writes a file with each carrier, and with frames that the router drops.
func capture(t *testing.T, router *namespaces.Node, peers []*peer, path string) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	check(t, err)
	defer log.Close()

	cmd := prorata(t, "capture", "-w", path)
	cmd.Stderr = log
	check(t, router.Start(cmd))
	labtest.Eventually(t, "the capture has started", func() bool {
		text, _ := os.ReadFile(log.Name())
		return bytes.Contains(text, []byte("capturing"))
	})

	edge, shim := peers[0], peers[1]
	ip := samples[0].packet(edge.IPv4, shim.IPv4).Bytes()
	edge.send(t, newFrame(0x8100, []byte{0, 7}, newFrame(hdr.EtherTypeIPv4, ip))) // in VLAN 7
	edge.send(t, newFrame(hdr.EtherTypeIPv4, ip[:10]))
	ip[6] |= 0x20 // more fragments
	craft.Reseal(ip)
	edge.send(t, newFrame(hdr.EtherTypeIPv4, ip))
	shim.receive(t)

	for i, from := range peers {
		to := peers[(i+1)%len(peers)]
		for _, s := range samples[:4] {
			if s.fits(from.carrier) {
				from.send(t, from.encode(t, s, to))
				to.receive(t)
			}
		}
	}

	// Two IPv6 packets have the edge's address, and each is captured coming in and
	// going out. The second of them was the last to be sent.
	labtest.Eventually(t, "the capture has the last frame", func() bool {
		packets, _ := tryOutput(prorata(t, "decode", path)) // it may end within a frame
		return strings.Count(packets, edge.IPv6.String()) >= 4
	})
	check(t, errors.Join(cmd.Process.Signal(syscall.SIGINT), cmd.Wait()))
}

// startRouter runs a router with an edge port and a port for each carrier, and
// returns a peer on each. The ports are shaped, so that packets pass the queue.
func startRouter(t *testing.T) (*namespaces.Node, []*peer) {
	labtest.Needs(t, "curl")
	network := &namespaces.Network{IPv6: true}
	t.Cleanup(network.Close)
	node, err := network.Add("router")
	check(t, err)

	config := dataplane.Config{Classes: []dataplane.Class{
		{Name: "gold", DSCP: []dscp.Codepoint{10}, Loss: 1},
		{Name: "silver", DSCP: []dscp.Codepoint{12}, Loss: 2},
		{Name: "bronze", DSCP: []dscp.Codepoint{14}, Loss: 4},
	}}
	var peers []*peer
	for _, carrier := range []dataplane.Carrier{
		{Type: dataplane.CarrierNone},
		{Type: dataplane.CarrierShim, EtherType: shimType},
		{Type: dataplane.CarrierOption, Option: option},
		{Type: dataplane.CarrierDSCP},
	} {
		name := cmp.Or(string(carrier.Type), "edge")
		host, err := network.Add(name)
		check(t, err)
		port, err := network.Link(node, host)
		check(t, err)
		check(t, port.AddNeighbour())

		config.Ports = append(config.Ports, dataplane.Port{Name: port.Name(), Rate: aqm.Gbit, Carrier: carrier})
		peers = append(peers, newPeer(t, name, port.Peer))
	}

	config.Ports[0].Rules = []dataplane.Rule{{Match: dataplane.Match{To: netip.MustParsePrefix("198.19.255.0/24")}, Class: "gold"}}
	config.Ports = append(config.Ports, dataplane.Port{Name: "absent", Optional: true, Queue: aqm.Config{Limit: 100}}) // a queue without a rate draws a warning

	router, err := namespaces.StartRouter(t.Context(), node, program, config)
	check(t, err)
	t.Cleanup(func() { check(t, router.Stop()) })
	return node, peers
}

// A peer is a packet socket at the far end of one of the router's links.
type peer struct {
	*namespaces.Interface
	carrier string
	socket  int
}

func newPeer(t *testing.T, carrier string, on *namespaces.Interface) *peer {
	p := &peer{Interface: on, carrier: carrier}
	check(t, on.Node.Do(func() (err error) {
		p.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	t.Cleanup(func() { check(t, unix.Close(p.socket)) })

	everyType := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	check(t, unix.Bind(p.socket, &unix.SockaddrLinklayer{Ifindex: on.Attrs().Index, Protocol: everyType}))
	check(t, unix.SetsockoptInt(p.socket, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
	check(t, unix.SetsockoptTimeval(p.socket, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 5}))
	return p
}

// encode returns a sample for another peer, in this one's carrier.
func (p *peer) encode(t *testing.T, s sample, to *peer) frame {
	packet := s.packet(p.IPv4, to.IPv4)
	if s.ipv6 {
		packet = s.packet(p.IPv6, to.IPv6)
	}
	return encode(t, p.carrier, packet.Bytes(), s.stamp(exactCount))
}

func (p *peer) send(t *testing.T, f frame) {
	_, err := unix.Write(p.socket, slices.Concat[[]byte](p.Peer.Attrs().HardwareAddr, p.Attrs().HardwareAddr, f))
	check(t, err)
}

// receive returns the next frame that holds a sample, and passes over the kernels' own.
func (p *peer) receive(t *testing.T) frame {
	t.Helper()
	const addresses = 12

	buffer := make([]byte, 2048)
	for {
		switch n, err := unix.Read(p.socket, buffer); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			t.Fatalf("the router forwards nothing to its %s port: %v", p.carrier, err)
		case bytes.Contains(buffer[:n], []byte(payload)):
			return buffer[addresses:n]
		}
	}
}

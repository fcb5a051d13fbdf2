//go:build linux

package pipeline_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/fib"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
)

// newCatchAll returns a router with every carrier, that has a route for any address.
func newCatchAll(t testing.TB) *rig {
	small := aqm.Config{Limit: 100}
	metered := []Rule{{Match: Match{Port: PortRange{First: 1, Last: 1000}}, Meter: &Meter{Rate: aqm.Gbit, Red: Drop}}}
	r := newRig(t, LayoutFused,
		Port{Queue: small, Rules: metered},
		Port{Queue: aqm.Config{Limit: 100, Discipline: "pepd", ECN: true}, RTP: true, Carrier: option},
		Port{Queue: aqm.Config{Limit: 100, Discipline: "surf"}, Carrier: shim},
		Port{Queue: small, Carrier: inDSCP})
	paths := []fib.Path{{Port: 1, Gateway: address4(1, 2), Weight: 1}, {Port: 2, Gateway: address4(2, 2), Weight: 1}, {Port: 3, Gateway: address6(3, 2), Weight: 1}}
	for _, everything := range []string{"0.0.0.0/0", "::/0"} {
		r.addRoute(netip.MustParsePrefix(everything), &fib.Route{Kind: fib.Forward, Paths: paths})
	}
	return r
}

// FuzzFrame sends any frame through a whole router.
func FuzzFrame(f *testing.F) {
	for in, carrier := range []Carrier{{}, option, shim, inDSCP} {
		for _, seed := range mixedTraffic(carrier) {
			f.Add(seed.bytes[:min(len(seed.bytes), 3100)], uint8(in)|uint8(seed.gso)<<3, seed.segmentSize, uint8(seed.checksum.Start), uint8(seed.checksum.Offset))
		}
	}
	r := newCatchAll(f)

	f.Fuzz(func(t *testing.T, bytes []byte, in uint8, segmentSize uint16, start, offset uint8) {
		r.t, bytes = t, slices.Clone(bytes[:min(len(bytes), port.MaxFrame)])
		if ip := bytes[min(len(bytes), hdr.EthernetLen):]; len(ip) >= 20 && ip[0]>>4 == 4 && len(ip) >= 4*int(ip[0]&0x0F) {
			craft.Reseal(ip)
		}
		checksum := hdr.PartialChecksum{Start: int(start), Offset: int(offset)}
		r.inject(int(in%4), frame{bytes: bytes, gso: port.GSO(in >> 3), segmentSize: segmentSize, checksum: checksum, checksumUnknown: in&4 != 0})
		r.advance(resolveTimeout)
		r.advance(resolveTimeout) // the error may have to wait for its own next hop
		r.plane.requests, r.plane.delivered = nil, nil

		if r.drops(); r.Snapshot().Buffers != 0 {
			t.Fatal("a buffer has leaked")
		}
		for _, out := range r.ports {
			for _, f := range out.take() {
				etherType, ip := hdr.Ethernet(f.bytes).Type(), f.ip()
				if etherType == shim.EtherType {
					etherType, ip = hdr.Shim(ip).Type(), ip[hdr.ShimLen:]
				}
				if _, err := hdr.ParseIP(ip, etherType); err != nil {
					t.Fatalf("sent % x: %v", f.bytes, err)
				}
				onWire := len(f.ip())
				if segments, whole := hdr.Segment(ip, int(f.segmentSize)); whole {
					onWire = segments.Len(0)
				}
				if onWire > 1500 {
					t.Fatalf("sent % x, which is over the MTU", f.bytes)
				}
			}
		}
	})
}

// framesIn returns a capture's packets as Ethernet frames.
func framesIn(t *testing.T, path string) (frames []frame) {
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()

	var reader interface {
		gopacket.PacketDataSource
		LinkType() layers.LinkType
	}
	if plain, err := pcapgo.NewReader(file); err == nil {
		plain.SetSnaplen(1 << 18)
		reader = plain
	} else if _, err = file.Seek(0, 0); err == nil {
		if reader, err = pcapgo.NewNgReader(file, pcapgo.DefaultNgReaderOptions); err != nil {
			t.Fatal(err)
		}
	}

	for packet := range gopacket.NewPacketSource(reader, reader.LinkType()).Packets() {
		f := frame{bytes: packet.Data()}
		if reader.LinkType() != layers.LinkTypeEthernet {
			ip := hdr.IP(packet.Data())
			if link := packet.LinkLayer(); link != nil {
				ip = link.LayerPayload()
			}
			f = ethernet(ip.EtherType(), ip)
		}
		if len(f.bytes) > port.MaxFrame {
			f.bytes, f.kind = f.bytes[:2000], port.Oversize
		}
		frames = append(frames, f)
	}
	return frames
}

// foreignTraffic returns frames of all kinds, by their source. Public captures are among
// them if PRORATA_TEST_CAPTURES names their folder.
func foreignTraffic(t *testing.T) map[string][]frame {
	traffic := map[string][]frame{}
	for _, carrier := range allCarriers {
		for _, f := range mixedTraffic(carrier) {
			for length := 0; f.gso == port.NoGSO && length <= len(f.bytes); length += 1 + length/8 {
				traffic["cut short"] = append(traffic["cut short"], frame{bytes: f.bytes[:length]})
			}
			if f.gso == port.NoGSO {
				traffic["whole"] = append(traffic["whole"], f)
			}
		}
	}
	if dir := os.Getenv("PRORATA_TEST_CAPTURES"); dir != "" {
		paths, _ := filepath.Glob(filepath.Join(dir, "*.pcap*"))
		if len(paths) == 0 {
			t.Fatal("no captures in", dir)
		}
		for _, path := range paths {
			traffic[filepath.Base(path)] = framesIn(t, path)
		}
	}
	return traffic
}

func TestForeignTrafficIsAccountedFor(t *testing.T) {
	var forwarded int
	for source, frames := range foreignTraffic(t) {
		t.Run(source, func(t *testing.T) {
			r := newCatchAll(t)
			for _, f := range frames {
				r.inject(0, f)
				r.advance(resolveTimeout)
			}
			r.advance(resolveTimeout)
			if s := r.Snapshot(); len(frames) == 0 || s.Ports[0].Received != uint64(len(frames)) || s.Buffers != 0 {
				t.Errorf("%s: %d of %d packets received, with %d buffers in use", source, s.Ports[0].Received, len(frames), s.Buffers)
			}
			t.Logf("%s: %d packets, drops %v", source, len(frames), r.drops())
			for _, out := range r.ports {
				forwarded += len(out.take())
			}
		})
	}
	if forwarded == 0 {
		t.Error("nothing was forwarded")
	}
}

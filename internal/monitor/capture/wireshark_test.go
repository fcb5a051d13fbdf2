//go:build linux

package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/labtest"
)

func tshark(t *testing.T, path string, fields ...string) []string {
	t.Helper()
	labtest.Needs(t, "tshark")
	args := []string{"-n", "-r", path, "-T", "fields", "-E", "occurrence=f"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	output, err := exec.CommandContext(t.Context(), "tshark", args...).Output()
	labtest.Check(t, err)
	return strings.Split(strings.TrimSuffix(string(output), "\n"), "\n")
}

func TestWiresharkSeesThePortAndTheReason(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sample.pcapng")
	labtest.Check(t, os.WriteFile(path, samplePcapng(t), 0o600))
	if lines := tshark(t, path, "frame.interface_name", "frame.comment", "frame.time_epoch"); len(lines) != 6 || lines[3] != "eth1\tdropped: early\t1.500000000" {
		t.Errorf("%q", lines)
	}
}

func TestOtherProgramsCapturesDecodeAsInWireshark(t *testing.T) {
	paths := foreignCaptures(t)
	if dir := os.Getenv("PRORATA_TEST_CAPTURES"); dir != "" {
		more, _ := filepath.Glob(filepath.Join(dir, "*.pcap*"))
		if len(more) == 0 {
			t.Fatal("no captures in", dir)
		}
		paths = append(paths, more...)
	}
	for _, path := range paths {
		file, err := os.ReadFile(path)
		labtest.Check(t, err)
		packets, err := decodeAll(file)
		want := tshark(t, path, "ip.src", "ipv6.src")
		if err != nil || len(packets) != len(want) {
			t.Fatalf("%s: %d packets, want %d: %v", path, len(packets), len(want), err)
		}
		for i, p := range packets {
			if sources := strings.Fields(want[i]); p.Error != "" || (p.IP == nil) != (len(sources) == 0) || p.IP != nil && !slices.Contains(sources, p.Source.String()) {
				t.Errorf("%s: %v, want a source of %q", path, p, sources)
			}
		}
	}
}

// foreignPackets returns packets that other programs' captures have, each from a source of its own.
func foreignPackets() (packets []hdr.IP) {
	v4, v6 := netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("2001:db8::1")
	add := func(to netip.Addr, p craft.Packet) hdr.IP {
		p.From, p.To = to.Next(), to
		for range packets {
			p.From = p.From.Next()
		}
		packets = append(packets, p.Bytes())
		return packets[len(packets)-1]
	}

	for _, to := range []netip.Addr{v4, v6} {
		add(to, craft.Packet{TOS: 46<<2 | 3})
		add(to, craft.Packet{TCP: &layers.TCP{SrcPort: 1, DstPort: 2, SYN: true, ECE: true}})
		add(to, craft.Packet{TCP: &layers.TCP{SrcPort: 1, DstPort: 2, ACK: true}, Payload: make([]byte, 7000)})
	}
	add(v4, craft.Packet{TTL: 1, Options: []byte{148, 4, 0, 0}})   // Router Alert
	add(v4, craft.Packet{Options: []byte{1, 7, 7, 4, 0, 0, 0, 0}}) // Record Route
	add(v6, craft.Packet{Options: []byte{5, 2, 0, 0, 1, 0}})       // Router Alert

	for _, flagsAndOffset := range []uint16{0x2000, 0x2003, 0x0006} {
		fragment := add(v4, craft.Packet{Payload: make([]byte, 16)})
		binary.BigEndian.PutUint16(fragment[6:], flagsAndOffset)
		craft.Reseal(fragment)
	}

	// BIG TCP has no room for its length.
	big := add(v4, craft.Packet{TCP: &layers.TCP{SrcPort: 1, DstPort: 2, ACK: true}})
	binary.BigEndian.PutUint16(big[2:], 0)
	craft.Reseal(big)
	packets[len(packets)-1] = append(big, make([]byte, 70_000)...)
	return packets
}

// foreignCaptures writes pcap files, which prorata itself never does, with each kind of link
// header, in both byte orders and with both units of time.
func foreignCaptures(t *testing.T) (paths []string) {
	const microseconds, nanoseconds = 0xA1B2C3D4, 0xA1B23C4D
	addresses := string(make([]byte, 12))
	arp := []byte("\x00\x01\x08\x00\x06\x04\x00\x01" + string(make([]byte, 20)))

	for i, format := range []struct {
		link          layers.LinkType
		before, after string // the EtherType
		order         binary.ByteOrder
		magic         uint32
	}{
		{layers.LinkTypeEthernet, addresses, "", binary.LittleEndian, microseconds},
		{layers.LinkTypeEthernet, addresses + "\x88\xA8\x00\x07\x81\x00\x00\x08", "", binary.BigEndian, microseconds},
		{layers.LinkTypeLinuxSLL, "\x00\x00\x00\x01\x00\x06" + addresses[:8], "", binary.LittleEndian, nanoseconds},
		{layers.LinkTypeLinuxSLL2, "", "\x00\x00\x00\x00\x00\x01\x00\x01\x00\x06" + addresses[:8], binary.BigEndian, nanoseconds},
		{layers.LinkTypeRaw, "", "", binary.LittleEndian, microseconds},
	} {
		var file bytes.Buffer
		write := func(fields ...any) {
			for _, field := range fields {
				labtest.Check(t, binary.Write(&file, format.order, field))
			}
		}
		record := func(etherType hdr.EtherType, frame []byte) {
			if format.link != layers.LinkTypeRaw {
				frame = slices.Concat(binary.BigEndian.AppendUint16([]byte(format.before), uint16(etherType)), []byte(format.after), frame)
			}
			write([]uint32{1, 0, uint32(len(frame)), uint32(len(frame))}, frame)
		}

		write(format.magic, []uint16{2, 4}, []uint32{0, 0, 1 << 18, uint32(format.link)})
		for _, ip := range foreignPackets() {
			record(ip.EtherType(), ip)
		}
		if format.link != layers.LinkTypeRaw {
			record(0x0806, arp)
		}
		paths = append(paths, filepath.Join(t.TempDir(), fmt.Sprint(i, ".pcap")))
		labtest.Check(t, os.WriteFile(paths[i], file.Bytes(), 0o600))
	}
	return paths
}

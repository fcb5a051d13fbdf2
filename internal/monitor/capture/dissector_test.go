//go:build linux

package capture

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket/layers"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/monitor/capture/pcapng"
)

// dissect returns a line for each frame, with the fields that tshark finds by our dissector.
func dissect(t *testing.T, frames [][]byte, flags ...string) (lines []string) {
	t.Helper()
	labtest.Needs(t, "tshark")
	var file bytes.Buffer
	w, err := pcapng.NewWriter(&file)
	labtest.Check(t, err)
	for _, frame := range frames {
		labtest.Check(t, w.Write([]dataplane.Captured{{Port: "eth1", Frame: frame, Length: len(frame)}}))
	}
	path := filepath.Join(t.TempDir(), "frames.pcapng")
	labtest.Check(t, os.WriteFile(path, file.Bytes(), 0o600))

	args := append([]string{"-n", "-X", "lua_script:../../../configs/wireshark/prorata.lua", "-r", path, "-T", "fields"}, flags...)
	for field := range strings.FieldsSeq(`prorata.carrier prorata.count prorata.label udp.dstport tcp.dstport
		prorata.truncated prorata.unknown_version _ws.lua.error`) {
		args = append(args, "-e", field)
	}
	cmd := exec.CommandContext(t.Context(), "tshark", args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "HOME="+t.TempDir()), t.Output() // without the user's own plugins
	output, err := cmd.Output()
	labtest.Check(t, err)
	for line := range strings.Lines(string(output)) {
		lines = append(lines, strings.ReplaceAll(strings.TrimRight(line, "\t\n"), "\t", "|"))
	}
	return lines
}

func ethernet(etherType hdr.EtherType, payload ...[]byte) []byte {
	header := make(hdr.Ethernet, hdr.EthernetLen)
	header.Set(hdr.MAC{2}, hdr.MAC{2, 1}, etherType)
	return append(header, slices.Concat(payload...)...)
}

func withShim(etherType hdr.EtherType, stamp hdr.Stamp, ip hdr.IP) []byte {
	shim := make(hdr.Shim, hdr.ShimLen)
	shim.Set(stamp, ip.EtherType())
	return ethernet(etherType, shim, ip)
}

func withOption(option hdr.Option, stamp hdr.Stamp, ip hdr.IP) []byte {
	n := option.Len(ip)
	return ethernet(ip.EtherType(), option.Insert(append(make([]byte, n), ip...), n, stamp))
}

var (
	overIPv4 = craft.Packet{From: netip.MustParseAddr("198.18.0.1"), To: netip.MustParseAddr("198.18.1.1")}
	overIPv6 = craft.Packet{From: netip.MustParseAddr("2001:db8::1"), To: netip.MustParseAddr("2001:db8::2")}
)

func TestWiresharkShowsTheCountAndWhatIsInside(t *testing.T) {
	var frames [][]byte
	var want []string
	add := func(frame []byte, fields string) { frames, want = append(frames, frame), append(want, fields) }
	option := hdr.Option{IPv4: 222, IPv6: 0x3E}

	for _, udp := range []craft.Packet{overIPv4, overIPv6} {
		tcp := udp
		tcp.TCP = &layers.TCP{SrcPort: 1, DstPort: 7, SYN: true}
		for ports, packet := range map[string]craft.Packet{"9": udp, "|7": tcp} {
			count := 1.25 + float64(len(frames))
			add(withShim(0x88B5, hdr.Stamp{Count: count}, packet.Bytes()), fmt.Sprintf("shim|%v||%s", count, ports))
			add(withOption(option, hdr.Stamp{Count: count}, packet.Bytes()), fmt.Sprintf("option|%v||%s", count, ports))
		}
		labelled := hdr.Stamp{Count: 1024, Label: -1.5, Labelled: true}
		add(withShim(0x88B5, labelled, udp.Bytes()), "shim|1024|-1.5|9")
		add(withOption(option, labelled, udp.Bytes()), "option|1024|-1.5|9")
		add(withOption(hdr.Option{IPv4: 158, IPv6: 0x1E}, labelled, udp.Bytes()), "|||9")
		add(withOption(option, labelled, udp.Bytes())[:hdr.EthernetLen+25], "")
	}

	ownOptions := overIPv6
	ownOptions.Options = []byte{5, 2, 0, 0, 1, 0} // a router alert, and padding
	add(withOption(option, hdr.Stamp{Count: 2}, ownOptions.Bytes()), "option|2||9")

	shimmed := withShim(0x88B5, hdr.Stamp{Count: 2}, overIPv4.Bytes())
	add(shimmed[:hdr.EthernetLen+hdr.ShimLen], "shim|2")
	add(shimmed[:hdr.EthernetLen+5], "|||||1")
	add(slices.Concat(shimmed[:hdr.EthernetLen], []byte{2}, shimmed[hdr.EthernetLen+1:]), "shim||||||1")

	if diff := cmp.Diff(want, dissect(t, frames)); diff != "" {
		t.Error(diff)
	}
}

func TestWiresharkFollowsItsPreferences(t *testing.T) {
	option, stamp := hdr.Option{IPv4: 158, IPv6: 0x1E}, hdr.Stamp{Count: 3}
	got := dissect(t, [][]byte{
		withShim(0x88B6, stamp, overIPv4.Bytes()), withShim(0x88B5, stamp, overIPv4.Bytes()),
		withOption(option, stamp, overIPv4.Bytes()), withOption(option, stamp, overIPv6.Bytes()),
	}, "-o", "prorata.ethertype:0x88B6", "-o", "prorata.ipv4_option:158", "-o", "prorata.ipv6_option:0x1E")
	if diff := cmp.Diff([]string{"shim|3||9", "", "option|3||9", "option|3||9"}, got); diff != "" {
		t.Error(diff)
	}
}

//go:build linux

package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/lab/labtest"
	"github.com/prorata-router/prorata/internal/monitor/capture/pcapng"
	"github.com/prorata-router/prorata/stats"
)

func sampleFrames() []dataplane.Captured {
	const stamp = "\x01\x01\x00\x02\x80\x00\xBF\xC0\x00\x00" // a count of 2.5, and a label of -1.5
	plain := craft.Packet{From: netip.MustParseAddr("198.18.0.1"), To: netip.MustParseAddr("198.18.1.1"), TOS: 10<<2 | 3}
	withOption := craft.Packet{From: netip.MustParseAddr("2001:db8::1"), To: netip.MustParseAddr("2001:db8::2"), Options: []byte("\x3E\x0C" + stamp + "\x00\x00")}
	inDSCP, long := plain, plain
	inDSCP.TOS, long.Payload = 31<<2, make([]byte, 3000)

	frame := func(port string, event dataplane.Event, etherType string, ip []byte) dataplane.Captured {
		b := slices.Concat(make([]byte, 12), []byte(etherType), ip)
		return dataplane.Captured{Time: time.Unix(1, 500e6), Port: port, Event: event, Reason: stats.Early, Frame: b[:min(len(b), 100)], Length: len(b)}
	}
	return []dataplane.Captured{
		frame("eth0", dataplane.Received, "\x08\x00", long.Bytes()),
		frame("eth1", dataplane.Sent, "\x88\xB5"+stamp+"\x08\x00", plain.Bytes()),
		frame("eth1", dataplane.Sent, "\x86\xDD", withOption.Bytes()),
		frame("eth1", dataplane.Dropped, "\x08\x00", inDSCP.Bytes()),
		frame("\x1b[2J", dataplane.Received, "\x81\x00\x00\x07\x08\x06", make([]byte, 28)),
		frame("eth0", dataplane.Received, "\x08\x00", plain.Bytes()[:10]),
	}
}

func samplePcapng(t testing.TB) []byte {
	var file bytes.Buffer
	w, err := pcapng.NewWriter(&file)
	labtest.Check(t, err)
	labtest.Check(t, w.Write(sampleFrames()))
	return file.Bytes()
}

func decodeAll(file []byte) (packets []Packet, err error) {
	decoder := Decoder{Classes: []string{"gold", "silver", "bronze"}}
	for record, err := range Read(bytes.NewReader(file)) {
		if err != nil {
			return packets, err
		}
		packets = append(packets, decoder.Decode(record))
	}
	return packets, nil
}

func TestWhatIsWrittenDecodes(t *testing.T) {
	packets, err := decodeAll(samplePcapng(t))
	labtest.Check(t, err)
	var got []string
	for _, p := range packets {
		got = append(got, p.String())
	}
	if diff := cmp.Diff([]string{
		"1 1.500000 eth0 in UDP 198.18.0.1:9 > 198.18.1.1:9 AF11 ttl 64 CE length 3042",
		"2 1.500000 eth1 out UDP 198.18.0.1:9 > 198.18.1.1:9 AF11 ttl 64 CE length 54 shim count 2.5 label -1.5",
		"3 1.500000 eth1 out UDP [2001:db8::1]:9 > [2001:db8::2]:9 CS0 ttl 64 length 78 option count 2.5 label -1.5",
		"4 1.500000 eth1 dropped (early) UDP 198.18.0.1:9 > 198.18.1.1:9 31 ttl 64 length 42 dscp count 4 class silver",
		`5 1.500000 "\x1b[2J" in vlan [7] ARP length 46`,
		"6 1.500000 eth0 in unknown length 24 [" + hdr.ErrTruncated.Error() + "]",
	}, got); diff != "" {
		t.Error(diff)
	}
}

func TestCutFileGivesItsPacketsAndThenAnError(t *testing.T) {
	file := samplePcapng(t)
	packets, err := decodeAll(file[:len(file)-10])
	if len(packets) != 5 || err == nil || !strings.Contains(err.Error(), "at packet 6") {
		t.Errorf("%d packets, and %v", len(packets), err)
	}
}

func TestGzippedFileDecodes(t *testing.T) {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	_, err := w.Write(samplePcapng(t))
	labtest.Check(t, errors.Join(err, w.Close()))
	if packets, err := decodeAll(file.Bytes()); len(packets) != 6 || err != nil {
		t.Errorf("%d packets, and %v", len(packets), err)
	}
}

func TestEachNumberForRawIPDecodes(t *testing.T) {
	for _, link := range []layers.LinkType{12, 101, 228} {
		if p := new(Decoder).Decode(Record{Link: link, Data: sampleFrames()[3].Frame[hdr.EthernetLen:]}); p.Protocol != "UDP" {
			t.Errorf("link type %d: %v", link, p)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add(samplePcapng(f))
	for _, link := range []layers.LinkType{layers.LinkTypeEthernet, layers.LinkTypeRaw, layers.LinkTypeLinuxSLL, layers.LinkTypeLinuxSLL2} {
		var file bytes.Buffer
		w, frame := pcapgo.NewWriter(&file), sampleFrames()[2].Frame
		labtest.Check(f, w.WriteFileHeader(65535, link))
		labtest.Check(f, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), CaptureLength: len(frame), Length: len(frame)}, frame))
		f.Add(file.Bytes())
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		packets, _ := decodeAll(file)
		for _, p := range packets {
			if _, err := json.Marshal(p); err != nil || strings.ContainsAny(p.String(), "\n\x1b") {
				t.Errorf("%q: %v", p, err)
			}
		}
	})
}

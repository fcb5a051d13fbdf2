//go:build linux

package dataplane

import (
	"net/netip"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/bench/craft"
	"github.com/prorata-router/prorata/internal/config/settings"
)

// replayOf returns a router with two ports, and a smallest frame of each class to send through it.
func replayOf(rate aqm.Rate) (config Config, frames [][]byte) {
	from, to := netip.MustParseAddr("198.18.0.2"), netip.MustParseAddr("198.18.1.2")
	config = Config{
		Classes: []Class{{Name: "gold", DSCP: []dscp.Codepoint{10}, Loss: 1}, {Name: "silver", DSCP: []dscp.Codepoint{12}, Loss: 2}, {Name: "bronze", DSCP: []dscp.Codepoint{14}, Loss: 4}},
		Layout:  LayoutFused,
		Ports:   []Port{{Name: "a"}, settings.WithFileDefaults(Port{Name: "b", Rate: rate})},
		Routes:  []Route{{To: netip.PrefixFrom(to, 24).Masked(), Port: "b", Via: to}},
	}
	for _, class := range config.Classes {
		header := make(hdr.Ethernet, hdr.EthernetLen)
		header.Set(hdr.MAC{}, hdr.MAC{}, hdr.EtherTypeIPv4)
		frames = append(frames, append(header, craft.Packet{From: from, To: to, TOS: uint8(class.DSCP[0]) << 2, Payload: make([]byte, 18)}.Bytes()...))
	}
	return config, frames
}

// BenchmarkReplay is the load that cmd/prorata/default.pgo is a profile of.
func BenchmarkReplay(b *testing.B) {
	config, frames := replayOf(100 * aqm.Gbit)

	var packets uint64
	for b.Loop() {
		counters, _, err := Replay(config, frames, time.Second)
		if err != nil {
			b.Fatal(err)
		}
		packets += counters.Ports[0].Received
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(packets), "ns/packet")
}

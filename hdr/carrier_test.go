package hdr

import (
	"bytes"
	"errors"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/prorata-router/prorata/internal/bench/craft"
)

var testOption = Option{IPv4: 222, IPv6: 0x3E}

func insert(ip IP, stamp Stamp) IP {
	n := testOption.Len(ip)
	return testOption.Insert(append(bytes.Repeat([]byte{0xAA}, n), ip...), n, stamp)
}

// Routers of every release must read these bytes.
func TestWireFormats(t *testing.T) {
	stamp := Stamp{Count: 2.5}
	const onTheWire = "\x01\x00\x00\x02\x80\x00\x00\x00\x00\x00"

	shim := Shim(bytes.Repeat([]byte{0xAA}, ShimLen))
	shim.Set(stamp, EtherTypeIPv6)
	equal(t, shim, []byte(onTheWire+"\x86\xDD"))

	labelled := Stamp{Count: 1, Label: -1.5, Labelled: true}
	shim.Set(labelled, EtherTypeIPv4)
	equal(t, shim, []byte("\x01\x01\x00\x01\x00\x00\xBF\xC0\x00\x00\x08\x00"))
	if got, _ := shim.Stamp(); got != labelled {
		t.Errorf("%+v read back as %+v", labelled, got)
	}

	for _, test := range []struct {
		packet        craft.Packet
		before, after string
	}{
		{sampleIPv4, "", "\xDE\x0C" + onTheWire},
		{sampleIPv4, "\x94\x04\x00\x00", "\xDE\x0C" + onTheWire + "\x94\x04\x00\x00"},
		{sampleIPv6, "", "\x3E\x0C" + onTheWire + "\x00\x00"},
		{sampleIPv6, "\x05\x02\x00\x00\x01\x00", "\x3E\x0E" + onTheWire + "\x00\x00\x00\x00\x05\x02\x00\x00\x01\x00"},
	} {
		before, after := test.packet, test.packet
		before.Options, after.Options = []byte(test.before), []byte(test.after)
		equal(t, insert(before.Bytes(), stamp), after.Bytes())
	}
}

func TestStripUndoesInsert(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		original := IP(anyPacket(t).Bytes())
		count := rapid.Float64Range(1, 65535).Draw(t, "count")

		ip := insert(original, Stamp{Count: count})
		if testOption.Present(original) || !testOption.Present(ip) || (Option{IPv4: 94, IPv6: 0x1E}).Present(ip) {
			t.Fatal("Present is wrong")
		}
		stripped, stamp, err := testOption.Strip(ip)
		if err != nil || math.Abs(stamp.Count-count) > 0.5/countUnit {
			t.Fatalf("count %v read back as %v, %v", count, stamp.Count, err)
		}
		equal(t, stripped, original)
	})
}

func TestOptionNeedsRoom(t *testing.T) {
	for _, test := range []struct {
		packet  craft.Packet
		options int
		want    bool
	}{{sampleIPv4, 28, true}, {sampleIPv4, 32, false}, {sampleIPv6, 2030, true}, {sampleIPv6, 2038, false}} {
		test.packet.Options = make([]byte, test.options)
		if got := testOption.Fits(test.packet.Bytes()); got != test.want {
			t.Errorf("%v with %d bytes of options: Fits = %v", test.packet.From, test.options, got)
		}
	}
}

func TestStampIgnoresUnknownFlagsButNotTheVersion(t *testing.T) {
	shim := Shim("\x01\xFE\x00\x03\x00\x00\xFF\xFF\xFF\xFF\x08\x00")
	if stamp, err := shim.Stamp(); stamp != (Stamp{Count: 3}) || err != nil {
		t.Errorf("read %v, %v; want a count of 3", stamp, err)
	}
	shim[0] = 2
	if _, err := shim.Stamp(); !errors.Is(err, ErrStampVersion) {
		t.Errorf("version 2 gave %v", err)
	}
}

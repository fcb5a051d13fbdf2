//go:build linux

package dataplane

import (
	"math/bits"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/hdr"
	"github.com/prorata-router/prorata/internal/config/settings"
	"github.com/prorata-router/prorata/stats"
)

// Every allowance here errs towards silence, since an operator learns to ignore false alarms.
const (
	// framingBytes is the most that an interface counts on top of a packet: padding, a VLAN tag
	// and the FCS, or a tunnel's header.
	framingBytes = 64

	// lateReadings is for how many readings a packet may go uncounted by its interface. Some
	// drivers fetch their counters only every few seconds.
	lateReadings = 5

	// Traffic that passes the queue by matters if it is over a tenth of the rate and over
	// leastBypass, in bypassReadings of the last ten. ARP and the like stay far under that.
	// ProrataTrafficUnshaped in alerts.yml has the same bounds.
	leastBypass    = 128 * aqm.Kbit
	bypassReadings = 4
)

// A byteReading has the counters of one direction of a shaped port.
type byteReading struct {
	at   time.Time
	rate aqm.Rate

	carried uint64 // by the interface
	handled uint64 // by the router; see handledBytes
	own     uint64 // the IP packets that Linux has sent by any interface, if they pass no queue
}

// handledBytes returns the most that an interface can have counted for the packets that the
// router has handled on a port. It counts less for a super-packet, whose headers it may count once.
func handledBytes(p *stats.Port, mtu int) (bytes uint64) {
	dropped := p.Unclassified.Total()
	for i := range p.Classes {
		c := &p.Classes[i]
		bytes += c.SentBytes + c.SentBytes/10 + c.SentPackets*framingBytes // the tenth is for the headers of fragments
		dropped += c.Drops.Total()
	}
	if _, isIngress := settings.InterfaceOf(p.Name); isIngress {
		// Dropped packets have crossed the line, and their lengths are not counted. One that
		// the router has never seen may have been a super-packet.
		bytes += dropped*uint64(mtu+framingBytes) + p.Unclassified.Count(stats.RingFull)*hdr.MaxIPLength
	}
	return bytes
}

// A byteBalance finds the bytes that an interface has carried and the router cannot explain.
type byteBalance struct {
	last      byteReading
	explained [lateReadings]uint64 // at each of the latest readings, the newest first
	credit    uint64               // of those, the bytes that the interface has yet to count
	over      uint16               // a bit for each reading at which the rest mattered
}

// update takes a reading about once a second. It returns the bytes since the last one that
// nothing explains, and whether there have been enough of those for long enough to warn.
func (b *byteBalance) update(now byteReading) (unexplained uint64, lasting bool) {
	last := b.last
	if now.at.IsZero() || last.at.IsZero() || now.carried < last.carried || now.handled < last.handled || now.own < last.own {
		*b = byteBalance{last: now}
		return 0, false
	}
	b.last = now

	copy(b.explained[1:], b.explained[:])
	b.explained[0] = now.handled - last.handled + 3*(now.own-last.own) // the least frame is three times an IP header
	var recent uint64
	for _, bytes := range b.explained {
		recent += bytes
	}
	carried, credit := now.carried-last.carried, min(b.credit+b.explained[0], recent)
	unexplained = carried - min(carried, credit)
	b.credit = credit - min(carried, credit)

	const lastTen = 1<<10 - 1
	b.over = b.over << 1 & lastTen
	if float64(unexplained) <= max(now.rate/10, leastBypass).Bytes(max(now.at.Sub(last.at), time.Second)) {
		return unexplained, false
	}
	b.over |= 1
	return unexplained, bits.OnesCount16(b.over) >= bypassReadings
}

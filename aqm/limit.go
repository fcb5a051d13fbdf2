package aqm

import (
	"cmp"
	"math"
	"time"

	"github.com/prorata-router/prorata/hdr"
)

const (
	maxLimit = 1_000_000 // packets

	// Sizes in bytes. The typical one is that of the EPLD paper's packets.
	smallSize   = 64
	typicalSize = 500
	fullSize    = hdr.EthernetLen + hdr.EthernetMTU

	// maxSlots bounds the memory of a queue whose limit is a time or bytes. It holds no
	// more packets than this, unless the limit is more full packets than this.
	maxSlots = 32768
)

// resolveLimit fills in the default limit, and turns one in time or bytes into the
// number of packets that the buffer needs room for.
func (c *Config) resolveLimit() error {
	if c.LimitTime == 0 && c.LimitBytes == 0 {
		if c.Limit = cmp.Or(c.Limit, c.defaultLimit()); c.Limit < 1 || c.Limit > maxLimit {
			return invalid("limit", "out of range; use 1 to %d packets", maxLimit)
		}
		return nil
	}

	switch bytes := c.byteLimit(); {
	case c.LimitTime != 0 && c.LimitBytes != 0:
		return invalid("limit", "both a time and bytes; give one of them")
	case c.LimitTime != 0 && c.Rate == 0:
		return invalid("limit", "a time needs a rate; add one, or give the limit in packets or bytes")
	case bytes < fullSize && c.LimitTime != 0:
		return invalid("limit", "too short for one full packet at %v; use at least %v", c.Rate, c.Rate.fullPacketTime())
	case bytes < fullSize:
		return invalid("limit", "too small for one full packet; use at least %dB", fullSize)
	case bytes/fullSize > maxLimit:
		return invalid("limit", "more than %d full packets; use at most %dMB", maxLimit, maxLimit*fullSize/1_000_000)
	default:
		c.fitLimit()
		return nil
	}
}

// fitLimit is resolveLimit for a limit that is brought into range, and not refused.
func (c *Config) fitLimit() {
	if c.LimitTime == 0 && c.LimitBytes == 0 {
		c.Limit = cmp.Or(c.Limit, c.defaultLimit())
		return
	}
	if bytes := c.byteLimit(); bytes < fullSize || bytes > maxLimit*fullSize {
		c.LimitTime, c.LimitBytes = 0, min(max(bytes, fullSize), maxLimit*fullSize)
	}
	bytes := c.byteLimit()
	c.Limit = max(min(bytes/smallSize, maxSlots), bytes/fullSize)
}

// byteLimit returns the most bytes that may wait.
func (c *Config) byteLimit() int {
	if c.LimitTime != 0 {
		return int(min(math.Round(c.Rate.Bytes(c.LimitTime)), math.MaxInt32))
	}
	return cmp.Or(c.LimitBytes, math.MaxInt)
}

// fullPackets returns how many full packets the buffer holds. Thresholds in packets
// take their defaults from it.
func (c *Config) fullPackets() int { return min(c.Limit, c.byteLimit()/fullSize) }

// timeFor returns how long the link takes to send some bytes, rounded up to a microsecond.
func (r Rate) timeFor(bytes int) time.Duration {
	return time.Duration(math.Ceil(8e6*float64(bytes)/float64(r))) * time.Microsecond
}

func (r Rate) fullPacketTime() time.Duration { return r.timeFor(fullSize) }

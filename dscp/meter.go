package dscp

import "time"

// A Colour is a meter's result: how far a packet is within its traffic profile.
type Colour uint8

// The colours, from best to worst.
const (
	Green Colour = iota
	Yellow
	Red
)

// A Bucket is a token bucket's rate and depth.
type Bucket struct {
	BytesPerSecond float64
	Bytes          float64
}

// A Meter is a colour-blind three-colour marker. It counts IP bytes, and starts
// with full buckets. It belongs to one goroutine.
type Meter struct {
	committed, other Bucket
	twoRate          bool

	last                         time.Duration
	committedTokens, otherTokens float64
}

// NewSingleRate returns the srTCM of RFC 2697: green within the committed
// bucket, yellow within an excess burst that only its overflow fills.
func NewSingleRate(committed Bucket, excessBytes float64) *Meter {
	return &Meter{committed: committed, other: Bucket{Bytes: excessBytes}, committedTokens: committed.Bytes, otherTokens: excessBytes}
}

// NewTwoRate returns the trTCM of RFC 2698: green within the committed bucket,
// yellow within the peak one.
func NewTwoRate(committed, peak Bucket) *Meter {
	return &Meter{committed: committed, other: peak, twoRate: true, committedTokens: committed.Bytes, otherTokens: peak.Bytes}
}

// Mark returns the colour of a packet that arrives at the given time, and takes its tokens.
func (m *Meter) Mark(now time.Duration, bytes int) Colour {
	m.refill(now)
	size := float64(bytes)
	switch {
	case m.twoRate && m.otherTokens < size:
		return Red
	case m.committedTokens >= size:
		m.committedTokens -= size
		if m.twoRate {
			m.otherTokens -= size
		}
		return Green
	case m.otherTokens >= size:
		m.otherTokens -= size
		return Yellow
	default:
		return Red
	}
}

func (m *Meter) refill(now time.Duration) {
	if now <= m.last {
		return
	}
	seconds := (now - m.last).Seconds()
	m.last = now

	filled := m.committedTokens + seconds*m.committed.BytesPerSecond
	m.committedTokens = min(filled, m.committed.Bytes)
	gained := filled - m.committedTokens
	if m.twoRate {
		gained = seconds * m.other.BytesPerSecond
	}
	m.otherTokens = min(m.otherTokens+gained, m.other.Bytes)
}

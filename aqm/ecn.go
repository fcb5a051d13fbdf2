package aqm

// ECN is a packet's ECN field (RFC 3168 section 5).
type ECN uint8

// The values of the field.
const (
	NotECT ECN = iota // the sender does not understand marks
	ECT1
	ECT0
	CE // marked: congestion experienced
)

// flowGroups is how many groups, by hash, a class's flows are told apart in.
// Flows that share a group are treated right too, with more noise.
const flowGroups = 64

// maxOwedMarks bounds what a flow that arrives all marked can pass to the
// others of its group.
const maxOwedMarks = 8

// A marker turns early drops into ECN marks.
//
// A mark that falls on a packet already marked goes to the next of its flow.
// The marks of a path's hops therefore add up, as their drops do, and the ratio
// holds for drops and marks together.
type marker struct {
	owed [][flowGroups]uint8 // by class; nil without ECN

	// overloaded is set while the senders are not slowing down. Marks would
	// then only fill the buffer, so packets are dropped (RFC 3168 section 7).
	overloaded bool
}

func (m *marker) configure(c *Config) {
	if !c.ECN {
		m.owed = nil
	} else if m.owed == nil {
		m.owed = make([][flowGroups]uint8, len(c.Loss))
	}
}

// covers reports whether the packet would be marked rather than dropped.
func (m *marker) covers(p *Packet) bool { return m.owed != nil && p.ECN != NotECT && !m.overloaded }

// mark is called for the victim of an early drop, and reports whether it may
// stay.
func (m *marker) mark(p *Packet) bool {
	if !m.covers(p) {
		return false
	}
	if owed := &m.owed[p.Class][p.Flow%flowGroups]; p.ECN == CE && *owed < maxOwedMarks {
		*owed++
	}
	p.ECN = CE
	return true
}

// markOnce is mark for a discipline that keeps no ratio, where a mark that falls on a
// marked packet is not passed on.
func (m *marker) markOnce(p *Packet) bool {
	if !m.covers(p) {
		return false
	}
	p.ECN = CE
	return true
}

// settle marks an arrival if its flow is owed a mark.
func (m *marker) settle(p *Packet) {
	if m.owed == nil || p.ECN == NotECT || p.ECN == CE {
		return
	}
	if owed := &m.owed[p.Class][p.Flow%flowGroups]; *owed > 0 {
		*owed--
		p.ECN = CE
	}
}

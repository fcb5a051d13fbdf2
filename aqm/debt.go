package aqm

// Debt has the settings of "debt": each switches off one guard. The paper has
// none of them, and goes on dropping long after congestion has ended.
type Debt struct {
	NoRecheck  bool // collect a debt even if the class has caught up meanwhile
	NoCap      bool // let a debt grow past the size of the buffer
	NoHalfFull bool // collect even while the buffer is less than half full
}

// debt is "An Enhanced Dropping Scheme for Proportional Differentiated
// Services" (Zeng and Ansari). PLR cannot drop from a class that has no packet
// queued; here such a class runs up a debt, and pays when its packets come.
//
// The paper's figure 3 collects without asking whether the debt is positive,
// which would drop whenever anything is queued. And its "k = 1, ..., j−1" are
// places in the sorted order, not class numbers.
type debt struct {
	*plr
	owed []int // by class
	turn int   // the class that was last collected from
}

func newDebt(p parts) discipline { return &debt{plr: buildPLR(p), owed: make([]int, len(p.Loss))} }

func (d *debt) enqueue(p *Packet, _ float64) {
	before := d.buffer.bytes
	d.admit(p)
	if d.buffer.overflows() {
		for over := true; over; over = d.buffer.stillOverflows(before) {
			d.overflow()
		}
	} else if d.Debt.NoHalfFull || d.buffer.halfFull() {
		d.collect()
	}
}

// overflow drops as PLR does, and notes the classes that should have gone first.
func (d *debt) overflow() {
	victim := d.leastLoss()
	paid := d.normalisedLoss(victim)
	for class := range d.owed {
		if d.normalisedLoss(class) < paid && (d.Debt.NoCap || d.owed[class] < d.Limit) {
			d.owed[class]++
		}
	}
	d.charge(victim, Overflow)
}

// collect takes at most one packet, from the debtors in turn.
func (d *debt) collect() {
	class := d.turn
	for range d.owed {
		if class++; class == len(d.owed) {
			class = 0
		}
		switch {
		case d.owed[class] == 0 || !d.backlogged(class):
		case !d.Debt.NoRecheck && d.caughtUp(class):
			d.owed[class] = 0
		default:
			d.owed[class]--
			d.turn = class
			d.charge(class, Early)
			return
		}
	}
}

func (d *debt) caughtUp(class int) bool {
	own := d.normalisedLoss(class)
	for other := range d.Loss {
		if d.normalisedLoss(other) > own {
			return false
		}
	}
	return true
}

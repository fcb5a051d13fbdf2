package stats

// minArrivals is how many packets a class needs in the window for its loss to be reported.
const minArrivals = 100

// A PortLoss is the recent loss at one queue.
type PortLoss struct {
	Classes []Loss // in the order of Snapshot.Classes

	// Infeasible says that the drops were too many to share in the configured
	// ratio. It means nothing unless some class is Known.
	Infeasible bool
}

// A Loss is the recent loss of one class, as shares of what its sources sent.
type Loss struct {
	Known bool    // there were enough packets to tell
	Hop   float64 // dropped here
	Path  float64 // dropped here or before
	Drops uint64  // packets dropped here

	Marks   uint64  // packets marked with ECN here, in place of a drop
	Offered float64 // what the sources sent, in packets
}

func portLoss(classes []Class, intervals []interval) PortLoss {
	loss := PortLoss{Classes: make([]Loss, len(intervals)), Infeasible: infeasible(classes, intervals)}
	for class, i := range intervals {
		if i.significant() {
			loss.Classes[class] = Loss{
				Known: true, Hop: i.hopLoss(), Path: i.pathLoss(),
				Drops: uint64(i.drops), Marks: i.marks, Offered: i.virtualArrivals,
			}
		}
	}
	return loss
}

// An interval is what happened to one class at one queue between two snapshots.
type interval struct {
	arrivals, virtualArrivals, drops float64
	marks                            uint64
}

func between(before, after *Traffic) interval {
	return interval{
		arrivals:        float64(after.Arrivals - before.Arrivals),
		virtualArrivals: after.VirtualArrivals - before.VirtualArrivals,
		drops:           float64(after.lostAfterArrival() - before.lostAfterArrival()),
		marks:           after.Marks - before.Marks,
	}
}

func (i interval) significant() bool { return i.arrivals >= minArrivals }

// hopLoss is this hop's drops, as a share of what the sources sent.
func (i interval) hopLoss() float64 { return min(i.drops/i.virtualArrivals, 1) }

// pathLoss is the share of what the sources sent that did not get past this hop.
func (i interval) pathLoss() float64 {
	return min(max(1-(i.arrivals-i.drops)/i.virtualArrivals, 0), 1)
}

// Infeasible reports whether the ratio could not have been met at a queue with
// this traffic, which is in the order of the classes.
func Infeasible(classes []Class, traffic []Traffic) bool {
	intervals := make([]interval, len(traffic))
	for i := range traffic {
		intervals[i] = between(new(Traffic), &traffic[i])
	}
	return infeasible(classes, intervals)
}

// infeasible reports whether sharing a queue's drops in the configured ratio
// would take more from some class than it had.
func infeasible(classes []Class, intervals []interval) bool {
	var drops, weighted float64
	for class, i := range intervals {
		drops += i.drops
		weighted += classes[class].Loss * i.virtualArrivals
	}
	for class, i := range intervals {
		if due := drops * classes[class].Loss * i.virtualArrivals / weighted; i.significant() && due > i.arrivals {
			return true
		}
	}
	return false
}

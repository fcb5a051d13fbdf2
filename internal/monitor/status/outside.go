package status

import (
	"fmt"

	"github.com/prorata-router/prorata/stats"
)

// leastOutside is the least share of a port's packets whose loss outside the queue is worth a verdict.
const leastOutside = 0.001

// remedies has the reasons for which sound packets are lost, blind to class. It leaves
// out what every router drops in the normal course, such as malformed packets, those
// of traceroute, and those that a meter or a blackhole route refuses.
var remedies = map[stats.Reason]string{
	stats.RingFull:    "The router is short of CPU: give it more cores, or a larger ring.",
	stats.NoBuffer:    "The router is short of buffers: lower the load, or shorten its queues.",
	stats.Oversize:    "Give both ends of the link the same MTU.",
	stats.BadCarrier:  "Give both ends of the link the same carrier.",
	stats.BadOffload:  "Switch off segmentation offload at the sender.",
	stats.NoRoute:     "Add the missing route.",
	stats.NotAPort:    "Make the route's interface a port, or let the kernel forward.",
	stats.NoNeighbour: "Check that the next hop is up.",
	stats.SendFailed:  "Check that the link is up, and that the port's rate is under the line's.",
	stats.LinkLoss:    "The port's own loss setting does that; remove it to see the ratio.",
	stats.IPsecPolicy: "Let the kernel forward.",
}

const qdiscRemedy = "Set the port's rate under the line's, and its overhead."

// An outsideLoss is the largest cause of a port's recent loss other than its queue.
type outsideLoss struct {
	packets       uint64
	share         float64
	cause, remedy string
}

// lossOutside takes a router's counters for the window.
func lossOutside(recent []stats.Port, index int) (worst outsideLoss) {
	consider := func(packets, of uint64, cause, remedy string) {
		if share := min(float64(packets)/float64(max(of, 1)), 1); packets >= minDrops && share > worst.share {
			worst = outsideLoss{packets, share, cause, remedy}
		}
	}

	port := &recent[index]
	var arrivals uint64
	for i := range port.Classes {
		arrivals += port.Classes[i].Arrivals
	}
	for _, reason := range stats.Reasons() {
		if remedy, ok := remedies[reason]; ok {
			consider(drops(port, reason), max(arrivals, port.Received), "as "+reason.String(), remedy)
		}
	}
	consider(port.QdiscDrops, arrivals, "in the interface's own qdisc", qdiscRemedy)

	// What a full receive ring loses was on its way to the busy ports.
	var received uint64
	for i := range recent {
		received += recent[i].Received
	}
	for i := 0; i < len(recent) && arrivals >= minDrops; i++ {
		if i != index {
			consider(drops(&recent[i], stats.RingFull), received, "as ring_full at "+recent[i].Name, remedies[stats.RingFull])
		}
	}
	return worst
}

// matters reports whether the loss could bend a ratio, given the best class's loss in the queue.
func (o outsideLoss) matters(bestLoss float64) bool {
	return o.share > max(leastOutside, tolerance*bestLoss)
}

func (o outsideLoss) advice() string {
	return fmt.Sprintf("%d packets (%.1f%%) were lost %s, blind to class. %s", o.packets, 100*o.share, o.cause, o.remedy)
}

// drops returns a port's drops for one reason, in all classes.
func drops(port *stats.Port, reason stats.Reason) uint64 {
	n := port.Unclassified.Count(reason)
	for i := range port.Classes {
		n += port.Classes[i].Drops.Count(reason)
	}
	return n
}

// Package result holds what a run of a scenario measured, whether it was simulated or
// on real routers.
package result

import (
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/scenario"
	"github.com/prorata-router/prorata/stats"
)

// A Job is one run.
type Job struct {
	Scenario *scenario.Scenario
	Seed     uint64
	BySource bool // count each source too

	// CutThrough has the simulator pass a packet on when its transmission begins, and not when
	// it ends. It is for comparing with results that were recorded that way.
	CutThrough bool
}

// An Outcome is what a run counted after its warm-up.
type Outcome struct {
	Job
	Flows []*FlowOutcome // one for each class of each flow
	Links []*LinkOutcome // one for each shaped direction that a flow takes

	Live *Live // nil if the run was simulated
}

// Live is what only a run on real routers has to tell.
type Live struct {
	Interrupted  bool     // the scenario's duration is then the time that it ran
	MachineBound bool     // the machine, and not a link, held the traffic back
	Warnings     []string // which say so, and what else went wrong
}

// New returns the outcome of a job with nothing counted yet.
func New(job Job) *Outcome {
	o, s := &Outcome{Job: job}, job.Scenario
	for i, routes := range s.Routes() {
		flow := &s.Flows[i]
		for _, class := range flow.Classes {
			part := &FlowOutcome{Name: flow.Name, Flow: flow, Class: class, Routes: routes, Windows: make([]Tally, o.Windows())}
			if len(flow.Classes) > 1 {
				part.Name += "/" + s.Classes[class].Name
			}
			o.Flows = append(o.Flows, part)
		}
	}
	for _, hop := range s.HopsTaken() {
		if s.Links[hop.Link].Rate != 0 {
			o.Links = append(o.Links, &LinkOutcome{Hop: hop, Classes: make([]ClassTally, len(s.Classes)), Windows: make([]LinkTally, o.Windows())})
		}
	}
	return o
}

// ByFlow returns the outcomes of each of the scenario's flows, one for each of its classes.
func (o *Outcome) ByFlow() (flows [][]*FlowOutcome) {
	rest := o.Flows
	for _, flow := range o.Scenario.Flows {
		flows, rest = append(flows, rest[:len(flow.Classes)]), rest[len(flow.Classes):]
	}
	return flows
}

// Windows returns how many windows the counted time has.
func (o *Outcome) Windows() int {
	return int((o.Counted() + o.Scenario.Window - 1) / o.Scenario.Window)
}

// A Tally is what became of some packets. Each is followed to its end, so those
// that were not delivered were dropped.
type Tally struct {
	Sent, Delivered uint64
	Marked          uint64 // of those delivered
	Bytes           uint64 // of the frames delivered

	// Payload is the bytes of data that TCP's receivers could read. It counts at the time
	// when they could, and data that arrives twice counts once.
	Payload uint64

	// Sums over the packets delivered, in nanoseconds: all the time on the
	// way, and the part of it spent in queues.
	Delay, Wait float64
}

// Add adds another tally.
func (t *Tally) Add(other Tally) {
	t.Sent += other.Sent
	t.Delivered += other.Delivered
	t.Marked += other.Marked
	t.Bytes += other.Bytes
	t.Payload += other.Payload
	t.Delay += other.Delay
	t.Wait += other.Wait
}

// Loss returns the share of packets lost, or 0 if none was sent.
func (t Tally) Loss() float64 { return float64(t.Sent-t.Delivered) / float64(max(t.Sent, 1)) }

// MeanDelay returns the seconds that a delivered packet took.
func (t Tally) MeanDelay() float64 {
	return t.Delay / float64(time.Second) / float64(max(t.Delivered, 1))
}

// MeanWait returns the seconds that a delivered packet spent in queues.
func (t Tally) MeanWait() float64 {
	return t.Wait / float64(time.Second) / float64(max(t.Delivered, 1))
}

// A FlowOutcome is what became of one class of a flow. For TCP it counts the packets with
// data, each time that one is sent. A ping is delivered when its reply is, and its delay is
// the round trip.
type FlowOutcome struct {
	Name  string
	Flow  *scenario.Flow
	Class int
	Tally

	Routes []scenario.Route
	Delays Distribution // of the packets delivered

	// Completions are the times that a flow's connections took to deliver all of their
	// bytes, each from its own opening. Those that did not get so far are left out.
	Completions    []time.Duration
	lastCompletion time.Duration // as a time of the run

	Windows []Tally  // by the time of sending
	Sources []Tally  // if the job asks
	DropsAt []uint64 // by hop; simulated only

	// Of messages of several packets: the packets of those that were sent
	// whole, and of those that arrived whole.
	MessagePackets, GoodPackets uint64
}

// Complete counts a connection that has delivered all of its bytes. Both are times of the run.
func (f *FlowOutcome) Complete(opened, completed time.Duration) {
	f.Completions, f.lastCompletion = append(f.Completions, completed-opened), max(f.lastCompletion, completed)
}

// Span returns when a flow started, and when it stopped or all of its connections had completed.
func (o *Outcome) Span(f *FlowOutcome) (start, stop time.Duration) {
	start, stop = o.Scenario.Span(f.Flow)
	if len(f.Completions) == f.Flow.Count {
		stop = min(stop, f.lastCompletion)
	}
	return start, stop
}

// Goodput returns the share of packets that arrived with their whole message.
func (f *FlowOutcome) Goodput() float64 {
	if f.MessagePackets == 0 {
		return 1 - f.Loss()
	}
	return float64(f.GoodPackets) / float64(f.MessagePackets)
}

// A LinkOutcome is what happened at one queue.
type LinkOutcome struct {
	scenario.Hop
	Classes []ClassTally

	LinkTally
	Windows []LinkTally
	Waits   Distribution // of the packets that left

	QueueSum float64 // of the lengths that arrivals found
	MaxCount float64 // the largest virtual count that left
}

// A ClassTally is what a queue did with one class. It is [stats.Traffic] without the histogram,
// which would be most of the memory of a run with many links.
type ClassTally struct {
	Arrivals        uint64
	VirtualArrivals float64 // the sum of their virtual counts
	SentBytes       uint64
	Marks           uint64 // of the packets sent, those that this queue marked with ECN
	Drops           stats.Drops
	Guarantees      aqm.GuaranteeStats
}

// A LinkTally is what a queue did in some time.
type LinkTally struct {
	Sent, SentBytes uint64
	Dropped         uint64  // by the queue
	Lost            uint64  // of those sent, to the link's own loss
	Wait            float64 // the sum over those sent, in nanoseconds
}

// Add adds another tally.
func (t *LinkTally) Add(other LinkTally) {
	t.Sent += other.Sent
	t.SentBytes += other.SentBytes
	t.Dropped += other.Dropped
	t.Lost += other.Lost
	t.Wait += other.Wait
}

// MeanWait returns the seconds that a packet that was sent had spent in the queue.
func (t LinkTally) MeanWait() float64 { return t.Wait / float64(time.Second) / float64(max(t.Sent, 1)) }

// Arrivals returns the packets offered to the queue.
func (l *LinkOutcome) Arrivals() (n uint64) {
	for i := range l.Classes {
		n += l.Classes[i].Arrivals
	}
	return n
}

// Drops returns the packets that the queue dropped for a reason.
func (l *LinkOutcome) Drops(reason stats.Reason) (n uint64) {
	for i := range l.Classes {
		n += l.Classes[i].Drops.Count(reason)
	}
	return n
}

// Loss returns the share of the queue's arrivals that it dropped.
func (l *LinkOutcome) Loss() float64 {
	return float64(l.Drops(stats.Early)+l.Drops(stats.Overflow)) / float64(max(l.Arrivals(), 1))
}

// MeanQueue returns the mean length that arrivals found.
func (l *LinkOutcome) MeanQueue() float64 { return l.QueueSum / float64(max(l.Arrivals(), 1)) }

// Counted returns the time after the warm-up.
func (o *Outcome) Counted() time.Duration { return o.Scenario.Duration - o.Scenario.WarmUp }

// Utilisation returns the share of a link's rate that was used.
func (o *Outcome) Utilisation(l *LinkOutcome) float64 {
	// The last packet counts whole, though it may end after the run.
	return min(float64(l.SentBytes)/max(o.Scenario.Capacity(l.Hop, o.Scenario.WarmUp, o.Scenario.Duration), 1), 1)
}

// Throughput returns the bits a second that a flow delivered while it ran.
func (o *Outcome) Throughput(f *FlowOutcome) float64 {
	return 8 * float64(f.Bytes) / o.ran(f).Seconds()
}

// PayloadRate is Throughput for the data that a TCP flow's receivers could read.
func (o *Outcome) PayloadRate(f *FlowOutcome) float64 {
	return 8 * float64(f.Payload) / o.ran(f).Seconds()
}

// ran returns for how much of the counted time a flow was running.
func (o *Outcome) ran(f *FlowOutcome) time.Duration {
	start, stop := o.Span(f)
	return max(stop-max(start, o.Scenario.WarmUp), 1)
}

// Infeasible reports whether a link had too many drops to share in the classes'
// ratio.
func (o *Outcome) Infeasible(l *LinkOutcome) bool {
	classes, traffic := make([]stats.Class, len(l.Classes)), make([]stats.Traffic, len(l.Classes))
	for i, c := range l.Classes {
		classes[i].Loss = o.Scenario.Classes[i].Loss
		traffic[i] = stats.Traffic{
			Arrivals: c.Arrivals, VirtualArrivals: c.VirtualArrivals, SentBytes: c.SentBytes, Marks: c.Marks, Drops: c.Drops, Guarantees: c.Guarantees,
		}
	}
	return stats.Infeasible(classes, traffic)
}

// Flow returns the flow of a name, or nil.
func (o *Outcome) Flow(name string) *FlowOutcome {
	for _, f := range o.Flows {
		if f.Name == name {
			return f
		}
	}
	return nil
}

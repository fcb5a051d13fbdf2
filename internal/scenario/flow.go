package scenario

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/internal/scenario/traffic"
)

// The values of Flow.Source.
const (
	Constant = "constant"
	Poisson  = "poisson"
	OnOff    = "onoff"
	Pareto   = "pareto"

	TCP  = "tcp"  // a model in the simulator, and Linux's own in a lab
	Ping = "ping" // requests at a constant rate, each of which gets a reply

	// In a lab these are iperf3. The simulator takes them for Constant and TCP.
	IperfUDP = "iperf3-udp"
	IperfTCP = "iperf3-tcp"
)

// A Flow is a number of like sources between two nodes.
type Flow struct {
	Name     string
	From, To string

	// Each message draws one of the classes, by their shares, which add up to 1.
	Classes []int
	Shares  []float64
	ECN     bool

	Source  string
	Count   int
	Rate    aqm.Rate        // the mean of all sources together; for TCP a limit, or zero
	Periods traffic.Periods // of on-off and Pareto sources
	Start   time.Duration
	Stop    time.Duration // zero for the end of the scenario

	Size             int // of a frame, or their mean
	ExponentialSizes bool

	Message          int // packets in a message, or their mean
	GeometricLengths bool

	Congestion string // TCP's algorithm, as Linux names it
	Bytes      int64  // of data that each TCP connection sends; zero is without end
}

// IsTCP reports whether the flow is of TCP connections.
func (f *Flow) IsTCP() bool { return f.Source == TCP || f.Source == IperfTCP }

// GetsReplies reports whether the flow has packets in the other direction too.
func (f *Flow) GetsReplies() bool { return f.IsTCP() || f.Source == Ping }

// UsesIperf reports whether iperf3 sends the flow in a lab.
func (f *Flow) UsesIperf() bool { return f.Source == IperfUDP || f.Source == IperfTCP }

// Span returns when a flow starts and stops.
func (s *Scenario) Span(f *Flow) (start, stop time.Duration) {
	if f.Stop == 0 || f.Stop > s.Duration {
		return f.Start, s.Duration
	}
	return f.Start, f.Stop
}

// Sources returns a flow's sources, whose times count from its start. Source i
// draws from random(i), which must return the same numbers every time.
func (f *Flow) Sources(span time.Duration, random func(i int) *rand.Rand) []traffic.Source {
	meanGap := traffic.Gap(float64(f.Size*f.Count) / f.Rate.Bytes(time.Nanosecond))

	// The rate while on is set so that the flow keeps its mean rate: in the
	// long run for exponential periods, and over this very run for Pareto ones.
	duty := f.Periods.Duty()
	if f.Source == Pareto {
		var on traffic.Gap
		for i := range f.Count {
			on += f.Periods.OnTime(span, random(i))
		}
		duty = max(float64(on)/float64(span)/float64(f.Count), math.SmallestNonzeroFloat32)
	}

	sources := make([]traffic.Source, f.Count)
	for i := range sources {
		switch f.Source {
		case Constant, IperfUDP, Ping:
			sources[i] = traffic.Constant(meanGap, random(i))
		case Poisson:
			sources[i] = traffic.Poisson(meanGap, random(i))
		default:
			sources[i] = traffic.OnOff(meanGap*traffic.Gap(duty), f.Periods, span, random(i))
		}
	}
	return sources
}

// DrawMessage returns a new message's length, and its index in Classes.
func (f *Flow) DrawMessage(random *rand.Rand) (packets, class int) {
	packets = f.Message
	if f.GeometricLengths {
		packets = 1 + int(random.ExpFloat64()/-math.Log1p(-1/float64(f.Message)))
	}
	if len(f.Shares) > 1 {
		for lot := random.Float64(); class < len(f.Shares)-1; class++ {
			if lot -= f.Shares[class]; lot < 0 {
				break
			}
		}
	}
	return packets, class
}

// DrawSize returns a new frame's size.
func (f *Flow) DrawSize(random *rand.Rand) int {
	if f.ExponentialSizes {
		return max(int(random.ExpFloat64()*float64(f.Size)+0.5), 1)
	}
	return f.Size
}

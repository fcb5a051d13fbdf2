package aqm

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// MaxLabel bounds the size of a label, either side of zero.
const MaxLabel = 1 << 40

// A Share says what the flows of one class are due under "surf".
type Share struct {
	// Rank orders the packets of a flow that uses several classes: those of a
	// lower rank are the last to be dropped.
	Rank float64

	// Utility is what a flow gains from each stretch of its rate, steepest
	// first. The link goes to the steepest stretches of all flows.
	Utility []Segment

	// Weight is a flow's part of the capacity that no utility claims. The
	// default is 1.
	Weight float64
}

// A Segment is a straight piece of a utility function.
type Segment struct {
	Width Rate
	Slope float64
}

// Validate returns a [*ConfigError] for the first setting that is wrong.
func (s Share) Validate() error {
	for i, segment := range s.Utility {
		setting := fmt.Sprintf("utility[%d]", i)
		if segment.Width <= 0 {
			return invalid(setting+".rate", "out of range; use a rate above 0, such as 2Mbit")
		}
		if i > 0 && segment.Slope > s.Utility[i-1].Slope {
			return invalid(setting+".slope", "steeper than the piece before it; a utility must flatten as the rate grows")
		}
		if err := checkProportions(setting+".slope", segment.Slope); err != nil {
			return err
		}
	}
	return checkProportions("weight", cmp.Or(s.Weight, 1))
}

const (
	// A flow's rate is averaged over rateMemory, or over memoryPackets if they
	// take longer.
	rateMemory    = 100 * time.Millisecond
	memoryPackets = 8

	flowLifetime = 5 * time.Second

	// maxLayers is how many classes of one flow are told apart.
	maxLayers = 4
)

// A Labeller is the edge router of SURF. It labels each packet with what the
// packet is worth to its flow, so that the core needs no flow state.
//
// Think of a flow's rate as a stack, with its most important packets at the
// bottom. Each packet gets a place in the stack, and its label is the slope of
// the flow's utility there. Past the utility's end, the label is minus the
// excess in Mbit/s over the weight, so one threshold gives weighted fair shares.
//
// The paper's labeller counts through the stack once a second, a sawtooth that
// no buffer can absorb. Here the place advances by the golden ratio, which
// covers the stack evenly in any few packets. That also interleaves priorities,
// as the paper asks for TCP, so that drops are seldom back to back.
//
// It does not allocate, and belongs to one goroutine.
type Labeller struct {
	shares []Share
	flows  table[flowState]
	random *rand.Rand

	// tieBreak is the most that is taken off a slope at random, as a part of
	// it. A threshold cannot split packets whose labels are equal.
	tieBreak float64
}

type flowState struct {
	// Retransmissions are the bottom of the stack, so they get the highest
	// labels. They push the rest up, so a sender gains nothing by faking them.
	resent layer
	layers [maxLayers]layer

	meanGap     time.Duration
	sequenceEnd uint32 // of the TCP data seen so far
	sequenced   bool
}

type layer struct {
	rate  float32 // Mbit/s
	phase uint16  // the latest packet's place in the layer, in 65536ths
	class uint8   // plus one; zero if the layer is unused
}

// NewLabeller returns a labeller with one share for each class, and room for so
// many flows. With more, the idlest are forgotten.
func NewLabeller(shares []Share, flows int, random *rand.Rand) (*Labeller, error) {
	if len(shares) < 1 || len(shares) > math.MaxUint8 || flows < 1 {
		return nil, invalid("surf", "needs 1 to 255 classes, and room for a flow")
	}
	l := &Labeller{shares: slices.Clone(shares), flows: newTable[flowState](flows, flowLifetime), random: random, tieBreak: 0.1}

	var slopes []float64
	for i, share := range shares {
		if err := share.Validate(); err != nil {
			return nil, err
		}
		l.shares[i].Weight = cmp.Or(share.Weight, 1)
		for _, segment := range share.Utility {
			slopes = append(slopes, segment.Slope)
		}
	}
	slices.Sort(slopes)
	slopes = slices.Compact(slopes)
	for i := 1; i < len(slopes); i++ {
		l.tieBreak = min(l.tieBreak, (1-slopes[i-1]/slopes[i])/2) // must not reach the next slope
	}
	return l, nil
}

// Label returns the label for a packet, by its Flow, Class, Size and Arrival.
// For a TCP segment with data, pass the sequence numbers of its first byte and
// of the one after its last; otherwise two zeros.
func (l *Labeller) Label(p *Packet, start, end uint32) float32 {
	class := min(max(p.Class, 0), len(l.shares)-1)
	entry, _ := l.flows.find(uint64(p.Flow)+1, p.Arrival)
	flow := &entry.value
	gap := max(p.Arrival-entry.used, 0)
	flow.meanGap += (gap - flow.meanGap) / memoryPackets
	memory := max(rateMemory, memoryPackets*flow.meanGap)
	if gap > 0 {
		flow.decay(float32(math.Exp(-float64(gap) / float64(memory))))
		entry.used = p.Arrival
	}

	own, beneath := &flow.resent, float32(0)
	if start == end || !flow.isResent(start, end) {
		own, beneath = l.layerOf(flow, class)
	}

	// Half of the packet's own part of the estimate is behind it, on average.
	const goldenRatio = 40503 // its fractional part, in 65536ths
	added := float32(p.Size) * 8 / float32(Mbit) / float32(memory.Seconds())
	own.phase += goldenRatio
	place := beneath + (own.rate+added/2)*float32(own.phase)/(1<<16)
	own.rate += added
	return l.worth(&l.shares[class], float64(place))
}

func (f *flowState) decay(factor float32) {
	f.resent.rate *= factor
	for i := range f.layers {
		f.layers[i].rate *= factor
	}
}

func (f *flowState) isResent(start, end uint32) bool {
	resent := f.sequenced && int32(start-f.sequenceEnd) < 0
	if !f.sequenced || int32(end-f.sequenceEnd) > 0 {
		f.sequenceEnd, f.sequenced = end, true
	}
	return resent
}

// layerOf returns a class's layer of a flow, and the rate of those beneath it.
func (l *Labeller) layerOf(f *flowState, class int) (own *layer, beneath float32) {
	for i := range f.layers {
		if own = &f.layers[i]; own.class == 0 {
			own.class = uint8(class + 1)
		}
		if int(own.class) == class+1 {
			break
		}
	}

	beneath = f.resent.rate
	rank := l.shares[own.class-1].Rank
	for _, other := range f.layers {
		if other.class == 0 {
			break
		}
		if r := l.shares[other.class-1].Rank; r < rank || r == rank && other.class < own.class {
			beneath += other.rate
		}
	}
	return own, beneath
}

// worth returns the label for a place in the stack, in Mbit/s.
func (l *Labeller) worth(share *Share, place float64) float32 {
	for _, segment := range share.Utility {
		if place -= float64(segment.Width) / float64(Mbit); place < 0 {
			return float32(segment.Slope * (1 - l.tieBreak*l.random.Float64()))
		}
	}
	return float32(max(-place/share.Weight, -MaxLabel))
}

//go:build linux

package link

import (
	"cmp"
	"math"
	"math/bits"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane/internal/port"
	"github.com/prorata-router/prorata/dscp"
	"github.com/prorata-router/prorata/internal/carrier"
	"github.com/prorata-router/prorata/internal/config/limit"
	"github.com/prorata-router/prorata/internal/config/settings"
)

const (
	// MaxBurst is the most of a link's time that one GSO frame may take. A
	// microengine serves a busy link about that often in any case.
	MaxBurst = 250 * time.Microsecond

	// The least and the most packets that a delay line has room for.
	minLine = 1024
	maxLine = 1 << 17
)

// Parameters are what follows from a port's settings and its rate. They are all that a
// change replaces.
type Parameters struct {
	Index   uint8         // of the port in the configuration
	Port    settings.Port // with the latest rate other than a pause
	Paused  bool
	Framing settings.Framing

	// GSOBytes is the most that one GSO frame may stand for on the link. It is zero if each
	// segment needs a frame of its own.
	GSOBytes int

	levels *dscp.Carrier // nil unless the carrier is dscp

	// What the discipline needs to be told of a packet.
	ecn, messages bool
}

// parametersOf returns those of a port of a valid configuration.
func parametersOf(config settings.Config, index int) Parameters {
	p := Parameters{Index: uint8(index), Port: config.Ports[index]}
	p.Framing, _ = settings.FramingOf(p.Port)
	p.ecn, p.messages = p.Port.Queue.WithDefaults().ECN, settings.KeepsMessages(p.Port)
	p.GSOBytes = p.gsoBytes()
	if p.Port.Carrier.Type == carrier.DSCP {
		p.levels, _ = dscp.NewCarrier(len(config.Classes))
	}
	return p
}

// gsoBytes is zero where frames must be single segments: Linux cannot split a frame with
// the shim's EtherType, a link loses single packets, and each RTP packet has its own message.
func (p *Parameters) gsoBytes() int {
	switch out := &p.Port; {
	case !settings.Offloads(*out) || out.Carrier.Type == carrier.Shim || out.Loss > 0 || out.RTP && p.messages:
		return 0
	case out.Rate == 0:
		return math.MaxInt32
	default:
		return int(min(out.Rate.Bytes(MaxBurst), math.MaxInt32))
	}
}

// size returns the bytes that a packet takes on the link, or segment i of a super-packet.
func (p *Parameters) size(packet *port.Packet, i uint16) int {
	if packet.Meta.Offload.GSO != port.NoGSO {
		return p.Framing.Size(int(packet.Meta.CarrierLen) + port.SegmentLen(packet, int(i)))
	}
	return p.Framing.Size(int(packet.Meta.CarrierLen) + port.Length(packet))
}

// lineSize leaves room for the frames of a size that fit in the link's delay.
func lineSize(p settings.Port, frame int) int {
	slots := minLine + p.Rate.Bytes(p.Delay+p.Jitter)/float64(frame)
	if p.Rate == 0 && p.Delay+p.Jitter > 0 || slots > maxLine {
		return maxLine
	}
	return 1 << bits.Len(uint(slots)-1)
}

// A Capacity is how many packets can wait in a link.
type Capacity struct {
	Queue, Line int
	FullFrames  int // the part of Line that full frames take up while the device keeps up
	LongFrames  int // the part of Queue that whole frames can take up, if they are longer than full ones
}

// CapacityOf returns that of a new link.
func CapacityOf(p settings.Port) Capacity {
	queue := p.Queue.WithDefaults()
	return Capacity{Queue: queue.Limit, Line: lineSize(p, limit.SmallestFrame), FullFrames: lineSize(p, port.FullFrame), LongFrames: longFrames(queue)}
}

// longFrames returns how many frames that are longer than full ones fit in a queue, whose
// defaults are filled in. Whatever the overhead, each counts as over half a full frame.
func longFrames(queue aqm.Config) int {
	bytes := cmp.Or(queue.Rate.Bytes(queue.LimitTime), float64(queue.LimitBytes), math.Inf(1))
	return int(min(float64(queue.Limit), math.Ceil(bytes/(port.FullFrame/2))))
}

// Capacity returns that of the link as it is. A change may have left more packets in it
// than its settings allow.
func (l *Link) Capacity() Capacity {
	c := Capacity{Queue: max(l.queue.Limit(), l.queue.Len()), FullFrames: lineSize(l.Port, port.FullFrame)}
	queue := l.Port.Queue
	queue.Rate = l.Port.Rate
	c.LongFrames = min(max(longFrames(queue.WithDefaults()), l.queue.Len()), c.Queue)
	if l.Line != nil {
		c.Line = l.Line.Cap()
	}
	return c
}

// CapacityAt returns that of a new link with these parameters and the given rate.
func (p *Parameters) CapacityAt(rate aqm.Rate) Capacity {
	if rate == 0 {
		return Capacity{} // a pause needs no more room
	}
	at := p.Port
	at.Rate, at.Queue.Rate = rate, rate
	return CapacityOf(at)
}

// Max returns the larger of each part.
func (c Capacity) Max(other Capacity) Capacity {
	return Capacity{
		Queue: max(c.Queue, other.Queue), Line: max(c.Line, other.Line),
		FullFrames: max(c.FullFrames, other.FullFrames), LongFrames: max(c.LongFrames, other.LongFrames),
	}
}

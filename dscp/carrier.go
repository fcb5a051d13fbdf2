package dscp

import (
	"fmt"
	"math"
)

const (
	// localCodepoints is the size of the pool xxxx11, which RFC 2474 section 6
	// reserves for local use.
	localCodepoints = 16
	localSuffix     = 0b11

	// MaxCount is the largest count that a Carrier can hold.
	MaxCount = 16
)

// A Carrier writes a class and a virtual count as one of the 16 local
// codepoints. The classes share them equally, and each codepoint of a class
// stands for one level of the count. The levels rise from 1 to MaxCount by a
// constant factor: with three classes they are 1, 2, 4, 8 and 16.
type Carrier struct {
	classes int
	levels  []float64
}

// NewCarrier returns the carrier for a number of classes. Both ends of a link
// must have the same classes in the same order.
func NewCarrier(classes int) (*Carrier, error) {
	const most = localCodepoints / 2 // each needs two levels
	if classes < 1 || classes > most {
		return nil, fmt.Errorf("the dscp carrier has room for 1 to %d classes, not %d", most, classes)
	}
	c := &Carrier{classes: classes, levels: make([]float64, localCodepoints/classes)}
	for i := range c.levels {
		level := math.Pow(MaxCount, float64(i)/float64(len(c.levels)-1))
		c.levels[i] = math.Round(level*16) / 16 // so that every machine agrees
	}
	return c, nil
}

// Encode returns the codepoint for a class and a count. A count between two levels is
// rounded up or down at random, so that its mean is kept. draw is the random number,
// uniform in [0, 1).
func (c *Carrier) Encode(class int, count, draw float64) Codepoint {
	level := 0
	for level+1 < len(c.levels) {
		low, high := c.levels[level], c.levels[level+1]
		if count <= low+draw*(high-low) {
			break
		}
		level++
	}
	return Codepoint((class*len(c.levels)+level)<<2 | localSuffix)
}

// Decode returns the class and the count in a codepoint, if it is one of the
// carrier's.
func (c *Carrier) Decode(codepoint Codepoint) (class int, count float64, ok bool) {
	index := int(codepoint >> 2)
	class = index / len(c.levels)
	if codepoint&localSuffix != localSuffix || class >= c.classes {
		return 0, 0, false
	}
	return class, c.levels[index%len(c.levels)], true
}

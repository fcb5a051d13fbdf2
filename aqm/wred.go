package aqm

import (
	"slices"
	"time"
)

// arrivalDropper is "fifo", "red", "pie" and "wred", which can drop only the
// arrival.
type arrivalDropper struct {
	parts
	weighted bool
	scale    []float64 // of the trigger's share, by class
}

// newRED treats all classes alike. Under the tail trigger that is "fifo".
func newRED(p parts) discipline {
	return &arrivalDropper{parts: p, scale: slices.Repeat([]float64{1}, len(p.Loss))}
}

// newWRED gives each class a curve in proportion to its α. As in section 5.1 of
// the EPLD paper, an even mix of classes loses as much as under RED.
func newWRED(p parts) discipline {
	return &arrivalDropper{parts: p, weighted: true, scale: make([]float64, len(p.Loss))}
}

func (d *arrivalDropper) configure(time.Duration) {
	if !d.weighted {
		return
	}
	var mean float64
	for _, loss := range d.Loss {
		mean += loss / float64(len(d.Loss))
	}
	for class, loss := range d.Loss {
		d.scale[class] = loss / mean
	}
}

func (d *arrivalDropper) enqueue(p *Packet, share float64) {
	chosen := share == 1 || share > 0 && d.random.Float64() < share*d.scale[p.Class]
	switch {
	case !d.buffer.fits(p):
		d.drop(*p, Overflow)
	case chosen && !d.marker.mark(p):
		d.drop(*p, Early)
	default:
		d.buffer.push(p)
	}
}

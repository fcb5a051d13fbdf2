package aqm

// arrivalDropper is "fifo", "red", "pie" and "wred", which can drop only the
// arrival.
type arrivalDropper struct {
	parts
	scale []float64 // of the trigger's share, by class
}

// newRED treats all classes alike. Under the tail trigger that is "fifo".
func newRED(p parts) discipline {
	return newArrivalDropper(p, func(float64) float64 { return 1 })
}

// newWRED gives each class a curve in proportion to its α. As in section 5.1 of
// the EPLD paper, an even mix of classes loses as much as under RED.
func newWRED(p parts) discipline {
	var mean float64
	for _, loss := range p.Loss {
		mean += loss / float64(len(p.Loss))
	}
	return newArrivalDropper(p, func(loss float64) float64 { return loss / mean })
}

func newArrivalDropper(p parts, scale func(loss float64) float64) *arrivalDropper {
	d := &arrivalDropper{parts: p}
	for _, loss := range p.Loss {
		d.scale = append(d.scale, scale(loss))
	}
	return d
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

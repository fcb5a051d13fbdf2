package aqm

import "slices"

// A lossHistory counts each class's arrivals and drops, over a span of the latest arrivals.
type lossHistory struct {
	span int // or AllPackets

	classes []classLoss
	events  []lossEvent // a ring, which grows until it holds the span; empty under AllPackets
	latest  int
}

type classLoss struct{ arrivals, drops float64 } // marks count as drops

// A lossEvent is an arrival, and the drop that it caused. Each is a class plus
// one, so that zero means none.
type lossEvent struct{ arrival, drop uint8 }

// setSpan keeps the counts of the arrivals that are known to lie in the new span.
func (h *lossHistory) setSpan(span int) {
	switch {
	case span == h.span:
		return
	case span == AllPackets:
		h.events = nil
	case len(h.events) == 0:
		clear(h.classes)
	default:
		events := slices.Concat(h.events[h.latest+1:], h.events[:h.latest+1])
		for ; len(events) > span; events = events[1:] {
			h.forget(events[0])
		}
		h.events = events
	}
	h.span, h.latest = span, len(h.events)-1
}

func (h *lossHistory) reserve() { h.events = withCapacity(h.events, h.span) }

func (h *lossHistory) arrive(class int) {
	h.classes[class].arrivals++
	if h.span == AllPackets {
		return
	}

	event := lossEvent{arrival: uint8(class + 1)}
	if h.latest++; h.latest == h.span {
		h.latest = 0
	}
	if h.latest == len(h.events) {
		h.events = append(h.events, event)
		return
	}
	h.forget(h.events[h.latest])
	h.events[h.latest] = event
}

// drop counts a drop that the latest arrival caused.
func (h *lossHistory) drop(class int) {
	h.classes[class].drops++
	if h.span != AllPackets {
		h.events[h.latest].drop = uint8(class + 1)
	}
}

func (h *lossHistory) forget(e lossEvent) {
	h.classes[e.arrival-1].arrivals--
	if e.drop != 0 {
		h.classes[e.drop-1].drops--
	}
}

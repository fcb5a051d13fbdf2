//go:build linux

package forward

import "github.com/prorata-router/prorata/dataplane/internal/port"

// heldPackets stores the packets that wait for neighbours. It has a fixed number of slots,
// which any number of lists share.
type heldPackets struct {
	slots []heldSlot
	free  int32 // the first of the slots that are in no list
	count int
}

type heldSlot struct {
	packet *port.Packet
	next   int32
}

// A heldList is packets in the order that they came. The zero list is empty.
type heldList struct {
	first, last int32
	length      int
}

func newHeldPackets(room int) heldPackets {
	h := heldPackets{slots: make([]heldSlot, room)}
	for i := range h.slots {
		h.slots[i].next = int32(i + 1)
	}
	return h
}

// push adds a packet at the end of a list. There must be room.
func (h *heldPackets) push(list *heldList, p *port.Packet) {
	slot := h.free
	h.free, h.slots[slot].packet = h.slots[slot].next, p
	if list.length == 0 {
		list.first = slot
	} else {
		h.slots[list.last].next = slot
	}
	list.last = slot
	list.length++
	h.count++
}

// pop takes the first packet of a list that is not empty.
func (h *heldPackets) pop(list *heldList) *port.Packet {
	slot := list.first
	list.first, h.slots[slot].next, h.free = h.slots[slot].next, h.free, slot
	list.length--
	h.count--
	return h.slots[slot].packet
}

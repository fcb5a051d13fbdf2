//go:build linux

package pcapng

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"

	"github.com/prorata-router/prorata/dataplane"
)

// The types of block.
const (
	sectionHeader        = 0x0A0D0D0A
	interfaceDescription = 1
	enhancedPacket       = 6
)

// The codes of options. Those above 1 have a meaning for each type of block.
const (
	endOfOptions       = 0
	comment            = 1
	sectionApplication = 4
	interfaceName      = 2
	interfaceTimeUnit  = 9
	packetFlags        = 2
)

var le = binary.LittleEndian

// A Writer writes pcapng, with an interface for each port. A frame's flags say
// whether it came in or went out, and a dropped one has a comment instead.
type Writer struct {
	w          io.Writer
	pending    []byte
	interfaces map[string]uint32
}

// NewWriter writes the file's header.
func NewWriter(out io.Writer) (*Writer, error) {
	const byteOrderMagic, major, minor, unknownLength = 0x1A2B3C4D, 1, 0, math.MaxUint64
	body := le.AppendUint32(nil, byteOrderMagic)
	body = le.AppendUint16(le.AppendUint16(body, major), minor)
	body = le.AppendUint64(body, unknownLength)

	w := &Writer{w: out, interfaces: map[string]uint32{}}
	w.addBlock(sectionHeader, appendOption(body, sectionApplication, []byte("prorata")))
	w.addInterface("prorata") // some readers refuse a file that has none
	return w, w.flush()
}

// Write writes frames, and flushes them for a reader at the end of a pipe.
func (w *Writer) Write(frames []dataplane.Captured) error {
	const inbound, outbound = 1, 2
	var body []byte
	for _, frame := range frames {
		index, known := w.interfaces[frame.Port]
		if !known {
			index = uint32(len(w.interfaces) + 1)
			w.interfaces[frame.Port] = index
			w.addInterface(frame.Port)
		}

		at := uint64(frame.Time.UnixNano())
		body = body[:0]
		for _, field := range []uint32{index, uint32(at >> 32), uint32(at), uint32(len(frame.Frame)), uint32(frame.Length)} {
			body = le.AppendUint32(body, field)
		}
		body = appendPadded(body, frame.Frame)

		switch frame.Event {
		case dataplane.Received:
			body = appendOption(body, packetFlags, le.AppendUint32(nil, inbound))
		case dataplane.Sent:
			body = appendOption(body, packetFlags, le.AppendUint32(nil, outbound))
		case dataplane.Dropped:
			body = appendOption(body, comment, fmt.Append(nil, DroppedComment, frame.Reason))
		}
		w.addBlock(enhancedPacket, body)
	}
	return w.flush()
}

func (w *Writer) addInterface(name string) {
	const ethernet, noSnapLength, nanoseconds = 1, 0, 9
	body := le.AppendUint32(le.AppendUint32(nil, ethernet), noSnapLength) // the link type's upper half is reserved
	body = appendOption(body, interfaceName, []byte(name))
	w.addBlock(interfaceDescription, appendOption(body, interfaceTimeUnit, []byte{nanoseconds}))
}

// addBlock ends a body's options, and puts the block's whole length on either side of it.
func (w *Writer) addBlock(kind uint32, body []byte) {
	body = appendOption(body, endOfOptions, nil)
	length := uint32(len(body) + 3*4)
	w.pending = le.AppendUint32(le.AppendUint32(w.pending, kind), length)
	w.pending = le.AppendUint32(append(w.pending, body...), length)
}

func (w *Writer) flush() error {
	_, err := w.w.Write(w.pending)
	w.pending = w.pending[:0]
	return err
}

func appendOption(b []byte, code uint16, value []byte) []byte {
	return appendPadded(le.AppendUint16(le.AppendUint16(b, code), uint16(len(value))), value)
}

// appendPadded fills up to a multiple of four bytes.
func appendPadded(b, value []byte) []byte {
	return append(append(b, value...), make([]byte, -len(value)&3)...)
}

//go:build linux

package capture

import (
	"fmt"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/prorata-router/prorata/dataplane"
)

// A Writer writes pcapng, with an interface for each port. A frame's flags say
// whether it came in or went out, and a dropped one has a comment instead.
type Writer struct {
	file       *pcapgo.NgWriter
	interfaces map[string]int
}

// NewWriter writes the file's header.
func NewWriter(w io.Writer) (*Writer, error) {
	options := pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "prorata"}}
	file, err := pcapgo.NewNgWriterInterface(w, ethernetInterface("prorata"), options)
	if err != nil {
		return nil, err
	}
	return &Writer{file: file, interfaces: map[string]int{}}, file.Flush()
}

func ethernetInterface(name string) pcapgo.NgInterface {
	const nanoseconds = 9
	return pcapgo.NgInterface{Name: name, LinkType: layers.LinkTypeEthernet, TimestampResolution: nanoseconds}
}

// Write writes frames, and flushes them for a reader at the end of a pipe.
func (w *Writer) Write(frames []dataplane.Captured) (err error) {
	for _, frame := range frames {
		index, known := w.interfaces[frame.Port]
		if !known {
			if index, err = w.file.AddInterface(ethernetInterface(frame.Port)); err != nil {
				return err
			}
			w.interfaces[frame.Port] = index
		}

		var options pcapgo.NgPacketOptions
		switch frame.Event {
		case dataplane.Received:
			options.Flags = &pcapgo.NgEpbFlags{Direction: pcapgo.NgEpbFlagDirectionInbound}
		case dataplane.Sent:
			options.Flags = &pcapgo.NgEpbFlags{Direction: pcapgo.NgEpbFlagDirectionOutbound}
		case dataplane.Dropped:
			options.Comments = []string{fmt.Sprint(droppedComment, frame.Reason)}
		}
		info := gopacket.CaptureInfo{Timestamp: frame.Time, CaptureLength: len(frame.Frame), Length: frame.Length, InterfaceIndex: index}
		if err := w.file.WritePacketWithOptions(info, frame.Frame, options); err != nil {
			return err
		}
	}
	return w.file.Flush()
}

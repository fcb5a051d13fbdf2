package capture

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/bits"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/prorata-router/prorata/internal/monitor/capture/pcapng"
)

// longestRecord is the bound that libpcap has. Files do hold packets longer
// than the snap length that they state.
const longestRecord = 256 << 10

// A Record is one packet of a capture file.
type Record struct {
	Time   time.Time
	Link   layers.LinkType
	Data   []byte
	Length int // before it was cut to the snap length

	// From pcapng only.
	Interface string
	Direction string // "in" or "out"
	Dropped   string // prorata's reason
}

// Read returns the packets of a pcap or pcapng file, gzipped or not, whatever
// its name says. An error ends them.
func Read(r io.Reader) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		next, err := withoutPanic(func() (func() (Record, error), error) { return open(bufio.NewReader(r)) })
		if err != nil {
			yield(Record{}, fmt.Errorf("not a pcap or pcapng file (%w)", err))
			return
		}
		for n := 1; ; n++ {
			record, err := withoutPanic(next)
			if errors.Is(err, io.EOF) {
				return
			} else if err != nil {
				err = fmt.Errorf("damaged or cut short at packet %d (%w)", n, err)
			}
			if !yield(record, err) || err != nil {
				return
			}
		}
	}
}

// withoutPanic turns the library's panics at a damaged file into errors.
func withoutPanic[T any](f func() (T, error)) (result T, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%v", p)
		}
	}()
	return f()
}

func open(r *bufio.Reader) (next func() (Record, error), err error) {
	if magic, _ := r.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(r)
		if err != nil {
			return nil, err
		}
		r = bufio.NewReader(unzipped)
	}
	if magic, _ := r.Peek(4); string(magic) == "\n\r\r\n" {
		start, _ := r.Peek(12)
		bigEndian := strings.HasSuffix(string(start), "\x1a\x2b\x3c\x4d") // as its first section says
		file, err := pcapgo.NewNgReader(r, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		return func() (Record, error) { return nextInPcapng(file, bigEndian) }, err
	}

	file, err := pcapgo.NewReader(r)
	if err != nil {
		return nil, err
	}
	file.SetSnaplen(longestRecord)
	return func() (Record, error) {
		data, info, err := file.ReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF
		}
		return newRecord(file.LinkType(), data, info), err
	}, nil
}

func newRecord(link layers.LinkType, data []byte, info gopacket.CaptureInfo) Record {
	return Record{Time: info.Timestamp.UTC(), Link: link, Data: data, Length: info.Length}
}

func nextInPcapng(file *pcapgo.NgReader, bigEndian bool) (Record, error) {
	data, info, options, err := file.ReadPacketDataWithOptions()
	if err != nil {
		return Record{}, err
	}
	on, err := file.Interface(info.InterfaceIndex)

	record := newRecord(on.LinkType, data, info)
	record.Interface = on.Name
	if record.Time.IsZero() { // a simple packet block has none
		record.Time = time.Unix(0, 0).UTC()
	}
	if options.Flags != nil {
		if bigEndian { // the library reads them as little-endian in any file
			options.Flags.FromUint32(bits.ReverseBytes32(options.Flags.ToUint32()))
		}
		record.Direction = map[pcapgo.NgEpbFlag]string{pcapgo.NgEpbFlagDirectionInbound: "in", pcapgo.NgEpbFlagDirectionOutbound: "out"}[options.Flags.Direction]
	}
	for _, comment := range options.Comments {
		if reason, ok := strings.CutPrefix(comment, pcapng.DroppedComment); ok {
			record.Dropped = reason
		}
	}
	return record, err
}

package capture

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"
)

func TestPcapngInEitherByteOrder(t *testing.T) {
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		var file []byte
		block := func(kind uint32, words ...uint32) {
			length := uint32(4 * (len(words) + 3))
			for _, word := range slices.Concat([]uint32{kind, length}, words, []uint32{length}) {
				file = order.AppendUint32(file, word)
			}
		}
		halves := func(first, second uint32) uint32 {
			if order == binary.BigEndian {
				return first<<16 | second
			}
			return second<<16 | first
		}

		const section, device, simple, enhanced = 0x0A0D0D0A, 1, 3, 6
		const ethernet, flags, outbound = 1, 2, 2
		block(section, 0x1A2B3C4D, halves(1, 0), ^uint32(0), ^uint32(0))
		block(device, halves(ethernet, 0), 1500)
		block(enhanced, 0, 0, 7_000_000, 4, 4, 0xAAAAAAAA, halves(flags, 4), outbound, 0)
		block(simple, 4, 0xAAAAAAAA)

		var records []Record
		for record, err := range Read(bytes.NewReader(file)) {
			if err != nil {
				t.Fatal(order, err)
			}
			records = append(records, record)
		}
		if len(records) != 2 || records[0].Direction != "out" || !records[0].Time.Equal(time.Unix(7, 0)) || !records[1].Time.Equal(time.Unix(0, 0)) {
			t.Errorf("%v: %+v", order, records)
		}
	}
}

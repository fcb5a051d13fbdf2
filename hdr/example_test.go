package hdr_test

import (
	"encoding/hex"
	"fmt"
	"log"

	"github.com/prorata-router/prorata/hdr"
)

// One router adds the option carrier to a packet, and the next takes it off.
func Example() {
	packet, _ := hex.DecodeString("4528001c000000004011ed82c6120001c6120101" + "0009000900080000")
	ip, err := hdr.ParseIP(packet, hdr.EtherTypeIPv4)
	if err != nil {
		log.Fatal(err)
	}

	option := hdr.Option{IPv4: 222, IPv6: 0x3E}
	n := option.Len(ip)
	ip = option.Insert(append(make([]byte, n), ip...), n, hdr.Stamp{Count: 1.25})
	fmt.Println(len(ip), "bytes to", ip.Destination())

	ip, stamp, _ := option.Strip(ip)
	fmt.Println(len(ip), "bytes, count", stamp.Count)
	// Output:
	// 40 bytes to 198.18.1.1
	// 28 bytes, count 1.25
}

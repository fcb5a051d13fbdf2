package dscp_test

import (
	"fmt"
	"log"

	"github.com/prorata-router/prorata/dscp"
)

func Example() {
	const gold, silver, bronze = 0, 1, 2
	classes := dscp.NewMap([][]dscp.Codepoint{gold: {10, 46}, silver: {12}}, bronze)
	carrier, err := dscp.NewCarrier(3)
	if err != nil {
		log.Fatal(err)
	}

	// An AF12 packet that stands for four crosses a core link.
	onTheWire := carrier.Encode(classes.Class(12), 4, 0.5)
	fmt.Println(onTheWire)
	fmt.Println(carrier.Decode(onTheWire))
	// Output:
	// 31
	// 1 4 true
}

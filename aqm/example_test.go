package aqm_test

import (
	"fmt"
	"log"
	"math/rand/v2"
	"time"

	"github.com/prorata-router/prorata/aqm"
)

// Three classes offer 50 Mbit/s to a link of 40.
func Example() {
	var dropped [3]float64
	config := aqm.Config{Loss: []float64{1, 2, 4}, Rate: 40 * aqm.Mbit}
	queue, err := aqm.New(config, rand.New(rand.NewPCG(1, 2)), func(p aqm.Packet, _ aqm.Cause) {
		dropped[p.Class]++
	})
	if err != nil {
		log.Fatal(err)
	}

	for i := range 300_000 {
		now := time.Duration(i) * 80 * time.Microsecond
		for sent := true; sent; {
			_, sent = queue.Dequeue(now)
		}
		queue.Enqueue(aqm.Packet{Class: i % 3, Size: 500, Count: 1, Arrival: now})
	}
	fmt.Printf("1 : %.1f : %.1f\n", dropped[1]/dropped[0], dropped[2]/dropped[0])
	// Output: 1 : 2.0 : 4.0
}

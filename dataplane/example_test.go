//go:build linux

package dataplane_test

import (
	"fmt"
	"log"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/dscp"
)

// This needs the two interfaces, and the privilege to route.
func ExampleStart() {
	router, err := dataplane.Start(dataplane.Config{
		Classes: []dataplane.Class{
			{Name: "voice", DSCP: []dscp.Codepoint{46}, Loss: 1},
			{Name: "rest", Default: true, Loss: 10},
		},
		Ports: []dataplane.Port{{Name: "eth0"}, {Name: "eth1", Rate: 40 * aqm.Mbit}},
	})
	if err != nil {
		log.Fatal(err)
	}

	time.Sleep(time.Minute)
	fmt.Println(router.Stats().Ports[1].Classes[0].SentPackets, "voice packets sent")
	if err := router.Stop(); err != nil {
		log.Fatal(err)
	}
}

func ExampleConfig_Validate() {
	config := dataplane.Config{
		Classes: []dataplane.Class{{Name: "all", Default: true, Loss: 1}},
		Ports:   []dataplane.Port{{Name: "eth0", Queue: aqm.Config{Discipline: "wred", Trigger: "tail"}}},
	}
	fmt.Println(config.Validate())
	// Output: ports[0].queue.trigger: not a trigger of wred; use red
}

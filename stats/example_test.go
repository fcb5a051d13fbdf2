package stats_test

import (
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/prorata-router/prorata/stats"
)

// A collector reads a snapshot at each scrape. A router's Stats method gives real ones.
func ExampleNewCollector() {
	snapshot := func() stats.Snapshot {
		return stats.Snapshot{
			Classes: []stats.Class{{Name: "gold", Loss: 1}},
			Ports:   []stats.Port{{Name: "eth0", Classes: []stats.Traffic{{SentPackets: 7}}}},
		}
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(stats.NewCollector(snapshot))

	families, _ := registry.Gather()
	for _, family := range families {
		if family.GetName() == "prorata_sent_packets_total" {
			fmt.Println(family.GetMetric()[0].GetCounter().GetValue())
		}
	}
	// Output: 7
}

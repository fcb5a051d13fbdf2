package status

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/stats"
)

// counts is what became of one class at a queue.
type counts struct {
	offered, arrivals, drops, marks uint64
}

// hop is for a first hop, where all that is offered arrives.
func hop(offered uint64, drops ...uint64) (all []counts) {
	for _, n := range drops {
		all = append(all, counts{offered: offered, arrivals: offered, drops: n})
	}
	return all
}

// routerWith returns the status of a router whose target is 1:2:4, and whose one
// port has seen this traffic.
func routerWith(carrier dataplane.CarrierType, traffic []counts) Status {
	classes := []stats.Class{{Name: "gold", Loss: 1}, {Name: "silver", Loss: 2}, {Name: "bronze", Loss: 4}}
	config := dataplane.Config{Ports: []dataplane.Port{{Name: "eth1", Rate: 40 * aqm.Mbit, Carrier: dataplane.Carrier{Type: carrier}, Queue: aqm.Config{Limit: 100}}}}
	port := stats.Port{Name: "eth1", Up: true, Queued: 7, Classes: make([]stats.Traffic, len(classes))}
	collector := stats.NewCollector(func() stats.Snapshot { return stats.Snapshot{Classes: classes, Ports: []stats.Port{port}} })

	port.Classes = slices.Clone(port.Classes)
	for i, c := range traffic {
		port.Classes[i] = stats.Traffic{Arrivals: c.arrivals, VirtualArrivals: float64(c.offered), Marks: c.marks}
		port.Classes[i].Drops.Add(stats.Early, c.drops)
	}
	return New(config, collector)
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	spaced := strings.Join(strings.Fields(text), " ")
	for _, want := range wants {
		if !strings.Contains(spaced, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

func TestVerdicts(t *testing.T) {
	for name, test := range map[string]struct {
		traffic   []counts
		hop, path Verdict
	}{
		"too few packets":              {hop(99, 9, 18, 36), Idle, Idle},
		"no drops":                     {hop(1000, 0, 0, 0), NoLoss, NoLoss},
		"one class":                    {hop(1000, 100), OneClass, OneClass},
		"too few drops for a ratio":    {hop(1000, 19, 38, 76), TooFewDrops, TooFewDrops},
		"just enough":                  {hop(1000, 20, 40, 80), OnTarget, OnTarget},
		"9% off":                       {hop(1e6, 1e4, 2e4, 43600), OnTarget, OnTarget},
		"11% off":                      {hop(1e6, 1e4, 2e4, 44400), OffTarget, OffTarget},
		"25% off, perhaps by chance":   {hop(1000, 30, 60, 150), TooFewDrops, TooFewDrops},
		"blind to class":               {hop(1e4, 500, 500, 500), OffTarget, OffTarget},
		"the best class is spared":     {hop(1e4, 0, 1000, 2000), OffTarget, OffTarget},
		"the worst class is spared":    {hop(1e4, 500, 1000, 0), OffTarget, OffTarget},
		"more drops than can be split": {hop(1000, 400, 800, 1000), Infeasible, Infeasible},
		"the best class is idle":       {append([]counts{{}}, hop(1e4, 500, 1000)...), OnTarget, OnTarget},
		"all lost before":              {[]counts{{1000, 900, 0, 0}, {1000, 800, 0, 0}, {1000, 600, 0, 0}}, NoLoss, OnTarget},
		"a blind hop before":           {[]counts{{1e4, 8000, 500, 0}, {1e4, 8000, 1000, 0}, {1e4, 8000, 2000, 0}}, OnTarget, OffTarget},
		"marks count with drops":       {[]counts{{1e4, 1e4, 500, 0}, {1e4, 1e4, 500, 500}, {1e4, 1e4, 500, 1500}}, OnTarget, Uncounted},
	} {
		if p := routerWith("", test.traffic).Ports[0]; p.Verdict != test.hop || p.PathVerdict != test.path {
			t.Errorf("%s: %q here and %q so far, want %q and %q", name, p.Verdict, p.PathVerdict, test.hop, test.path)
		}
	}
}

func TestRouterAsText(t *testing.T) {
	s := routerWith("", []counts{{1000, 900, 50, 0}, {1000, 900, 100, 0}, {1000, 900, 200, 0}})
	contains(t, s.String(),
		"eth1: up, edge, 40Mbit, epld-path, 7 of 100 queued",
		"bronze 0.00 0 200 0 20.00% 4.00 30.00% 2.00 4.00",
		"here: on target; so far: off target",
		"drops: early 350")
}

// labWith returns the status of r1 - r2 - h2.
func labWith(r1, r2 Router) Status {
	r1.Name, r2.Name = "r1", "r2"
	return OfLab(Lab{
		Name: "pair", Hosts: []string{"h2"}, Routers: []Router{r1, r2},
		Links: []Link{{From: "r1", FromPort: "eth1", To: "r2", ToPort: "eth0"}, {From: "h2", FromPort: "eth0", To: "r2", ToPort: "eth1"}},
	})
}

func TestLabAllowsForWhatCountsCannotTell(t *testing.T) {
	const shim = dataplane.CarrierShim
	for name, test := range map[string]struct {
		first Status
		last  []counts
		want  Verdict
		note  string
	}{
		"nothing amiss":          {routerWith(shim, hop(1000, 100, 200, 400)), []counts{{1000, 900, 0, 0}, {1000, 800, 0, 0}, {1000, 600, 0, 0}}, OnTarget, ""},
		"no carrier":             {routerWith("", hop(1000, 100, 200, 400)), hop(800, 0, 0, 0), Uncounted, "from r1 to r2 is left out"},
		"no carrier, or loss":    {routerWith("", hop(1000, 0, 0, 0)), hop(1000, 100, 200, 400), OnTarget, ""},
		"a class is wholly lost": {routerWith(shim, hop(1000, 400, 800, 1000)), []counts{{1000, 600, 0, 0}, {1000, 200, 0, 0}}, Infeasible, ""},
		"marks on the way":       {routerWith(shim, []counts{{1000, 1000, 0, 100}}), hop(1e4, 500, 500, 500), Uncounted, "ECN marks at the hop from r1 to r2"},
	} {
		exit := labWith(Router{Status: test.first}, Router{Status: routerWith("", test.last)}).Ports[1]
		notes := strings.Join(exit.PathNotes, " ")
		if exit.PathVerdict != test.want || !strings.Contains(notes, test.note) || (notes == "") != (test.note == "") {
			t.Errorf("%s: %q with notes %q, want %q with %q", name, exit.PathVerdict, notes, test.want, test.note)
		}
	}
}

func TestLabAsText(t *testing.T) {
	last := Router{Status: routerWith("", []counts{{1000, 900, 5, 0}, {1000, 800, 10, 0}, {1000, 600, 20, 0}})}
	sent, err := json.Marshal(labWith(Router{Status: routerWith(dataplane.CarrierShim, hop(1000, 100, 200, 400))}, last))
	var s Status
	if err != nil || json.Unmarshal(sent, &s) != nil {
		t.Fatalf("%v: %s", err, sent)
	}
	contains(t, s.String(),
		"end to end gold silver bronze ratio target Mbit/s queue r2 > h2 on target 10.50% 21.00% 42.00% 1.00:2.00:4.00 1:2:4 0.00 7/100",
		"r1 > r2 on target 10.00% 20.00% 40.00%",
		"r2 > h2 too few drops to judge 0.50% 1.00% 2.00% - 1:2:4",
		"Drops at r1 eth1: early 700")

	idle := Router{Status: routerWith("", nil)}
	idle.Status.Ports[0].Up = false
	contains(t, labWith(Router{Error: "refused"}, idle).String(), "No traffic.", "Router r1 does not answer: refused", "Port eth1 of r2 is DOWN.")
}

func TestTrendsShareAScaleAndSlide(t *testing.T) {
	var trends Trends
	for range trendLength {
		trends.Show(routerWith("", hop(1000, 900, 900, 900)))
	}
	for range trendLength - 2 {
		trends.Show(routerWith("", hop(1000, 0, 0, 0)))
	}
	trends.Show(routerWith("", nil))
	contains(t, trends.Show(routerWith("", hop(1000, 100, 200, 400))), "1.00 ▁▁▁▁▁▁▁▁ ▃ silver", "4.00 ▁▁▁▁▁▁▁▁ █ here")
}

package status

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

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
	return routerAfter(carrier, traffic, func(_, _ *stats.Port) {})
}

// routerAfter also lets a function count more, on that port and on the one that the traffic came in by.
func routerAfter(carrier dataplane.CarrierType, traffic []counts, more func(in, out *stats.Port)) Status {
	classes := []stats.Class{{Name: "gold", Loss: 1}, {Name: "silver", Loss: 2}, {Name: "bronze", Loss: 4}}
	config := dataplane.Config{Ports: []dataplane.Port{{Name: "eth1", Rate: 40 * aqm.Mbit, Carrier: dataplane.Carrier{Type: carrier}, Queue: aqm.Config{Limit: 100}}}}
	port := stats.Port{Name: "eth1", Up: true, Rate: 40 * aqm.Mbit, Queued: 7, Classes: make([]stats.Traffic, len(classes))}
	in := stats.Port{Name: "eth0", Classes: make([]stats.Traffic, len(classes))}
	collector := stats.NewCollector(func() stats.Snapshot { return stats.Snapshot{Classes: classes, Ports: []stats.Port{port, in}} })

	port.Classes, in.Classes = slices.Clone(port.Classes), slices.Clone(in.Classes)
	for i, c := range traffic {
		port.Classes[i] = stats.Traffic{Arrivals: c.arrivals, VirtualArrivals: float64(c.offered), Marks: c.marks}
		port.Classes[i].Drops.Add(stats.Early, c.drops)
		port.Classes[i].Sojourn.Observe(time.Duration(i+1) * time.Millisecond)
		in.Received += c.arrivals
	}
	more(&in, &port)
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
			t.Errorf("%s: %q at this hop and %q end to end, want %q and %q", name, p.Verdict, p.PathVerdict, test.hop, test.path)
		} else if fine := []Verdict{Idle, NoLoss, OneClass, OnTarget}; (p.Advice == "") != slices.Contains(fine, p.Verdict) || (p.PathAdvice == "") != slices.Contains(fine, p.PathVerdict) {
			t.Errorf("%s: the advice is %q and %q", name, p.Advice, p.PathAdvice)
		}
	}
}

func TestRouterAsText(t *testing.T) {
	s := routerWith("", []counts{{1000, 900, 50, 0}, {1000, 900, 100, 0}, {1000, 900, 200, 0}})
	contains(t, s.String(),
		"eth1: up, edge, 40Mbit, epld-path, 7 of 100 queued",
		"bronze 0.00 2.9 ms 3.1 ms - 20.00% 4.00 30.00% 2.00 4.00",
		"this hop: on target; end to end: off target An earlier hop",
		"drops: early 350")
}

// labWith returns the status of r1 - r2 - h2.
func labWith(r1, r2 Status) Status {
	return OfLab("pair", []Node{{Name: "h2"}, {Name: "r1", Status: &r1}, {Name: "r2", Status: &r2}},
		[]Link{{From: "r1", FromPort: "eth1", To: "r2", ToPort: "eth0"}, {From: "h2", FromPort: "eth0", To: "r2", ToPort: "eth1"}})
}

func withVerdict(s Status, v Verdict) Status {
	s.Ports[0].Verdict = v
	return s
}

func TestLabAllowsForWhatCountsCannotTell(t *testing.T) {
	const shim = dataplane.CarrierShim
	afterBlindLoss := slices.Repeat([]counts{{1e4, 9500, 0, 0}}, 3)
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
		"a guarantee on the way": {withVerdict(routerWith(shim, hop(1e4, 500, 500, 500)), GuaranteeInForce), afterBlindLoss, GuaranteeInForce, ""},
		"fifo on the way":        {withVerdict(routerWith(shim, hop(1e4, 500, 500, 500)), NoVerdict), afterBlindLoss, NoVerdict, ""},
		"a full ring on the way": {withVerdict(routerWith(shim, hop(1e4, 0, 0, 0)), LossOutsideQueue), hop(1e4, 0, 0, 0), LossOutsideQueue, ""},
		"marks on the way":       {routerWith(shim, []counts{{1000, 1000, 0, 100}}), hop(1e4, 500, 500, 500), Uncounted, "ECN marks at the hop from r1 to r2"},
	} {
		exit := labWith(test.first, routerWith("", test.last)).Ports[1]
		notes := strings.Join(exit.PathNotes, " ")
		if exit.PathVerdict != test.want || !strings.Contains(notes, test.note) || (notes == "") != (test.note == "") {
			t.Errorf("%s: %q with notes %q, want %q with %q", name, exit.PathVerdict, notes, test.want, test.note)
		}
	}
}

func TestLabAsText(t *testing.T) {
	last := routerWith("", []counts{{1000, 900, 5, 0}, {1000, 800, 10, 0}, {1000, 600, 20, 0}})
	sent, err := json.Marshal(labWith(routerWith(dataplane.CarrierShim, hop(1000, 100, 200, 400)), last))
	var s Status
	if err != nil || json.Unmarshal(sent, &s) != nil {
		t.Fatalf("%v: %s", err, sent)
	}
	contains(t, s.String(),
		"end to end gold silver bronze ratio target Mbit/s r2 > h2 on target 10.50% 21.00% 42.00% 1.00:2.00:4.00 1:2:4 0.00",
		"r1 > r2 on target 10.00% 20.00% 40.00%",
		"r2 > h2 too few drops to judge 0.50% 1.00% 2.00% - 1:2:4",
		"r1 > r2 gold 0.00 1.0 ms 1.0 ms - 7 of 100 silver",
		"Drops at r1 > r2: early 700",
		"r2 > h2: The drops are too few")

	idle := routerWith("", nil)
	idle.Ports[0].Up, idle.Warnings = false, []Warning{{Port: "eth1", Problem: "odd", Remedy: "mend it"}}
	s = OfLab("pair", []Node{{Name: "r1", Status: new(Status), Err: errors.New("refused")}, {Name: "r2", Status: &idle}}, nil)
	contains(t, s.String(), "No traffic.", "Router r1 does not answer: refused", "Port eth1 of r2 is DOWN.", "Warning: r2 eth1: odd remedy: mend it")
}

func TestLabKeepsTheUsersNamesAndOrder(t *testing.T) {
	ports := func(traffic ...[]counts) *Status {
		var s Status
		for i, counts := range traffic {
			s.Ports = append(s.Ports, routerWith("", counts).Ports[0])
			s.Ports[i].Name = fmt.Sprint("eth", i)
		}
		return &s
	}
	bronzeOnly := []counts{{}, {}, {1000, 1000, 0, 0}}
	s := OfLab("reverse", []Node{
		{Name: "a"},
		{Name: "b"},
		{Name: "r", Status: ports(bronzeOnly, hop(1000, 100, 200, 400), bronzeOnly)},
		{Name: "b-shaper", Owner: "b", Status: ports(hop(800, 1, 0, 0), bronzeOnly)},
		{Name: "r-endpoint", Owner: "r"},
	}, []Link{
		{"a", "eth0", "r", "eth0"}, {"r", "eth1", "b-shaper", "eth1"}, {"b", "eth5", "b-shaper", "eth0"}, {"r-endpoint", "eth0", "r", "eth2"},
	})

	if want := []Link{{"a", "eth0", "r", "eth0"}, {"r", "eth1", "b", "eth5"}}; !slices.Equal(s.Lab.Links, want) {
		t.Errorf("links %v, want %v", s.Lab.Links, want)
	}
	text := s.String()
	contains(t, text, "end to end gold silver bronze", "r > b on target", "b > r no loss", "r itself no loss", "Drops at b > r: early 1")
	if sent, _ := json.Marshal(s); regexp.MustCompile("shaper|endpoint|no carrier").MatchString(text + string(sent)) {
		t.Errorf("%s%s", text, sent)
	}
}

func TestLabGivesManyClassesARowEach(t *testing.T) {
	router := routerWith("", hop(1000, 100, 200, 400))
	for i := range 13 {
		c := router.Ports[0].Classes[2]
		c.Name = fmt.Sprint("extra", i)
		router.Ports[0].Classes = append(router.Ports[0].Classes, c)
	}
	contains(t, labWith(routerWith("", nil), router).String(), "r2 > h2 on target gold 10.00% 1.00 1.00 silver", "extra12 40.00% 4.00 4.00")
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
	contains(t, trends.Show(routerWith("", hop(1000, 100, 200, 400))), "1.00 ▁▁▁▁▁▁▁▁ ▃ silver", "4.00 ▁▁▁▁▁▁▁▁ █ this hop")
}

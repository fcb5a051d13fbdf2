//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/report"
	"github.com/prorata-router/prorata/internal/scenario"
)

// eachExample runs a test on every file in configs/ that matches a pattern.
func eachExample(t *testing.T, pattern string, test func(t *testing.T, path string, file *yamlfile.File)) {
	t.Helper()
	paths, err := filepath.Glob("../../configs/" + pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("no file matches %s: %v", pattern, err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			file, err := yamlfile.Read(path)
			check(t, err)
			test(t, path, file)
		})
	}
}

func TestEveryExampleScenarioRuns(t *testing.T) {
	t.Parallel()
	eachExample(t, "scenarios/*.yaml", func(t *testing.T, path string, file *yamlfile.File) {
		sideBySide(t)
		simulateExample(t, path, file)
	})
}

func TestEveryExampleScenarioWithIperfRunsLive(t *testing.T) {
	t.Parallel()
	eachExample(t, "scenarios/*.yaml", func(t *testing.T, path string, file *yamlfile.File) {
		s, err := scenario.Decode(file, "")
		check(t, err)
		if !slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool { return f.Source == scenario.IperfTCP }) {
			return
		}

		// A connection that is made under congestion may take longer than this whole
		// run, so the flows keep below the link's rate.
		timed(t, 15)
		needs(t, "iperf3")
		name := strings.TrimSuffix(filepath.Base(path), ".yaml")
		got := newShell(t).labRun("", name, "--set", "warmup=0s", "--set", "duration=2s", "--set", "flows.*.rate=2Mbit")
		if len(got.Flows) < len(s.Flows) {
			t.Fatalf("results for %d of %d flows", len(got.Flows), len(s.Flows))
		}
		var delay time.Duration
		for _, link := range s.Links {
			delay = max(delay, link.Delay)
		}
		for _, flow := range got.Flows {
			if flow.Delivered == 0 || flow.MeanDelay < delay.Seconds() {
				t.Errorf("%s delivered %d packets, in %v s each, over a link of %v", flow.Name, flow.Delivered, flow.MeanDelay, delay)
			}
		}
	})
}

// simulateExample runs a scenario, shortened. Its seed is fixed, so the figures are too.
func simulateExample(t *testing.T, path string, file *yamlfile.File) {
	t.Helper()
	s, err := scenario.Decode(file, "")
	check(t, err)
	cmd := exec.CommandContext(t.Context(), program, "sim", path, "--json")
	// TCP loses too little for a short run, and debt repairs the ratio only in the long run.
	if filepath.Base(path) != "debt.yaml" && !slices.ContainsFunc(s.Flows, func(f scenario.Flow) bool { return f.IsTCP() }) {
		cmd.Args = append(cmd.Args, "--set", "duration=12s")
	}
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	guaranteed := slices.ContainsFunc(s.Classes, func(c dataplane.Class) bool { return c.Guarantee != aqm.Guarantee{} })
	if err != nil || stderr.Len() > 0 && !guaranteed {
		t.Fatalf("%v\n%s", err, &stderr)
	}
	if guaranteed {
		contains(t, stderr.String(), "is off its target on purpose")
	}
	var got report.Summary
	check(t, json.Unmarshal(output, &got))
	congested(t, s, got)

	// The other disciplines promise no ratio; TestReproduce judges what they do promise.
	// A guarantee comes before the ratio, and flows that meet other events have none to share.
	if guaranteed || len(s.Events) > 0 || !slices.Contains([]string{"epld-path", "debt", "eds"}, got.Links[0].Discipline) {
		return
	}
	for _, flow := range got.Flows {
		if flow.Ratio == nil {
			t.Fatalf("%s: too few drops to judge", flow.Name)
		}
		bestDrops := flow.Loss * float64(flow.Sent) / *flow.Ratio
		near(t, flow.Name+"'s ratio", *flow.Ratio, flow.TargetRatio, max(0.1, 2/math.Sqrt(bestDrops)))
	}
}

// congested checks that every flow got through, and that every shaped link had to drop in the
// direction that the file names.
func congested(t *testing.T, s *scenario.Scenario, got report.Summary) {
	t.Helper()
	if len(got.Flows) == 0 || len(got.Links) == 0 {
		t.Fatalf("no flows, or no shaped links: %+v", got)
	}
	for _, flow := range got.Flows {
		if flow.Delivered == 0 {
			t.Errorf("%s delivered none of %d packets", flow.Name, flow.Sent)
		}
	}
	for _, link := range got.Links {
		if link.Loss == 0 && slices.ContainsFunc(s.Links, func(l scenario.Link) bool { return l.From == link.From && l.To == link.To }) {
			t.Errorf("the link from %s to %s dropped nothing", link.From, link.To)
		}
	}
}

func TestTheManualsScenarioRuns(t *testing.T) {
	sideBySide(t)
	path := filepath.Join(t.TempDir(), "scenario.yaml")
	check(t, os.WriteFile(path, []byte(codeBlocks(t, "docs/simulator.md", "yaml")[0]), 0o600))
	file, err := yamlfile.Read(path)
	check(t, err)
	simulateExample(t, path, file)
}

func TestEveryExampleRouterForwards(t *testing.T) {
	t.Parallel()
	eachExample(t, "*.yaml", forwardsBetweenItsPorts)
	eachExample(t, "containerlab/*.yaml", forwardsBetweenItsPorts)
}

// forwardsBetweenItsPorts gives each of a file's ports a host, and pings from the
// first to the last. A port with a carrier gets an edge router in front of its host.
func forwardsBetweenItsPorts(t *testing.T, _ string, file *yamlfile.File) {
	sideBySide(t)
	needs(t)
	c, err := config.Decode(file)
	check(t, err)
	ports := c.Router.Ports
	if ports[0].Name == "lan" { // as in gateway.yaml
		ports[0].Name, ports[1].Name = "eth0", "eth1"
	}

	network := new(namespaces.Network)
	t.Cleanup(network.Close)
	nodes := 0
	add := func(neighbour *namespaces.Node) *namespaces.Node {
		nodes++
		node, err := network.Add(fmt.Sprint("n", nodes))
		check(t, err)
		if neighbour != nil {
			_, err = network.Link(neighbour, node)
			check(t, err)
		}
		return node
	}
	start := func(node *namespaces.Node, c dataplane.Config) *namespaces.Router {
		router, err := namespaces.StartRouter(t.Context(), node, program, c)
		check(t, err)
		t.Cleanup(func() { check(t, router.Stop()) })
		return router
	}

	node := add(nil)
	peers := map[string]*namespaces.Node{"eth0": add(node), "eth1": add(node), "eth2": add(node)}
	var hosts []*namespaces.Node
	edges := map[*namespaces.Node]dataplane.Carrier{}
	for _, port := range ports {
		switch peer := peers[port.Name]; {
		case port.IO == dataplane.IOTUN:
			needsTUN(t)
		case peer == nil:
			t.Fatalf("this test has no interface %s", port.Name)
		case port.Carrier == dataplane.Carrier{}:
			hosts = append(hosts, peer)
		default:
			hosts, edges[peer] = append(hosts, add(peer)), port.Carrier
		}
	}
	check(t, network.Route())
	for edge, carrier := range edges {
		start(edge, dataplane.Config{Classes: c.Router.Classes, Ports: []dataplane.Port{{Name: "eth0", Carrier: carrier}, {Name: "eth1"}}})
	}
	router := start(node, c.Router)

	for _, port := range ports {
		eventually(t, port.Name+" is up", func() bool { return scrape(t, router).sum("port_up", port.Name) == 1 })
	}
	if len(hosts) < 2 {
		return // What a TUN port carries depends on its use, so each such file has a test of its own.
	}
	eventually(t, "a ping crosses the router", func() bool { return reaches(t, hosts[0], hosts[len(hosts)-1].IPv4()) })
	eventually(t, "the router has counted it both ways", func() bool {
		m := scrape(t, router)
		return m.sum("sent_packets_total", ports[0].Name) > 0 && m.sum("sent_packets_total", ports[len(ports)-1].Name) > 0
	})
}

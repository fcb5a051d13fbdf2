//go:build linux

package configs_test

import (
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/lab/labtest"
)

type topology struct {
	Name     string
	Topology struct {
		Nodes map[string]struct {
			Binds       []string
			NetworkMode string `yaml:"network-mode"`
		}
		Links []struct{ Endpoints []string }
	}
}

func TestContainerlabFilesAgree(t *testing.T) {
	unread := map[string]bool{}
	entries, err := os.ReadDir("containerlab")
	labtest.Check(t, err)
	for _, entry := range entries {
		if !entry.IsDir() {
			unread[entry.Name()] = true
		}
	}
	read := func(bind string) string {
		name, _, _ := strings.Cut(bind, ":")
		delete(unread, name)
		text, err := os.ReadFile(filepath.Join("containerlab", name))
		labtest.Check(t, err)
		return string(text)
	}

	var lab topology
	labtest.Check(t, yaml.Unmarshal([]byte(read("chain.clab.yml")), &lab))
	nodes := lab.Topology.Nodes
	scrapes := read(nodes["prometheus"].Binds[0])

	carriers := map[string]string{} // by endpoint, for each of a router's ports
	for _, node := range nodes {
		router, forwards := strings.CutPrefix(node.NetworkMode, "container:")
		if !forwards {
			continue
		}
		file, err := yamlfile.Parse(node.Binds[0], []byte(read(node.Binds[0])))
		labtest.Check(t, err)
		c, err := config.Decode(file)
		if err != nil || len(file.Warnings()) > 0 {
			t.Fatal(err, file.Warnings())
		}

		host, port, _ := net.SplitHostPort(c.Listen)
		if target := fmt.Sprintf(`"clab-%s-%s:%s"`, lab.Name, router, port); host != "0.0.0.0" || !strings.Contains(scrapes, target) {
			t.Errorf("%s listens on %s, and Prometheus must scrape %s", router, c.Listen, target)
		}
		routing := read(nodes[router].Binds[0])
		if !strings.Contains(read(nodes[router].Binds[1]), "ospfd=yes") {
			t.Errorf("%s does not start OSPF", router)
		}
		for _, p := range c.Router.Ports {
			carriers[router+":"+p.Name] = fmt.Sprint(p.Carrier)
			if !strings.Contains(routing, "interface "+p.Name+"\n ip address ") {
				t.Errorf("FRR gives %s:%s no address", router, p.Name)
			}
		}
	}

	for _, link := range lab.Topology.Links {
		a, b := link.Endpoints[0], link.Endpoints[1]
		if carriers[a] == "" && carriers[b] == "" || carriers[a] != "" && carriers[b] != "" && carriers[a] != carriers[b] {
			t.Errorf("%s and %s: no end is a port, or their carriers differ", a, b)
		}
		delete(carriers, a)
		delete(carriers, b)
	}
	if len(carriers)+len(unread) > 0 {
		t.Errorf("ports with no link: %v; files that no node uses: %v", carriers, slices.Sorted(maps.Keys(unread)))
	}
}

func TestPrometheusAcceptsTheContainerlabFile(t *testing.T) {
	labtest.Needs(t, "promtool")
	if output, err := exec.Command("promtool", "check", "config", "containerlab/prometheus.yml").CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, output)
	}
}

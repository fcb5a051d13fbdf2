//go:build linux

package daemon

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/monitor/web"
	"github.com/prorata-router/prorata/internal/scenario"
)

func firstPID() int {
	pid, _ := strconv.Atoi(os.Getenv(pidVariable))
	return pid
}

// topology lists every namespace and link. The page folds shapers and endpoints into their owners.
func (d *daemon) topology() web.Lab {
	topology := web.Lab{Name: string(d.Name)}
	listed := map[*namespaces.Interface]bool{}
	for _, node := range d.network.Nodes {
		shown := web.Node{Name: node.Name}
		if node.Role == lab.Shaper || node.Role == lab.Endpoint {
			shown.Owner = node.Owner
		}
		if node.Router != nil {
			shown.Get = node.Router.Get
		}
		topology.Nodes = append(topology.Nodes, shown)

		for _, near := range node.Interfaces {
			if far := near.Peer; !listed[near] {
				listed[far] = true
				topology.Links = append(topology.Links, web.Link{From: node.Name, FromPort: near.Name(), To: far.Node.Name, ToPort: far.Name()})
			}
		}
	}
	return topology
}

func (d *daemon) status(ctx context.Context) Status {
	address := *d.address.(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	s := Status{
		Name: d.Name, Scenario: d.Title, PID: firstPID(), URL: "http://" + address.String() + "/",
		Load: d.Load, Examples: d.examples(),
	}
	if failure := d.loadError.Load(); failure != nil {
		s.Load, s.Problems = false, append(s.Problems, "The load has stopped: "+*failure)
	}

	ctx, cancel := context.WithTimeout(ctx, stepTimeout/2)
	defer cancel()
	for _, node := range d.network.Nodes {
		described := Node{Name: node.Name, Role: node.Role, Resolves: d.named[node]}
		for _, i := range node.Interfaces {
			described.Interfaces = append(described.Interfaces, Interface{Name: i.Name(), IPv4: i.IPv4, IPv6: i.IPv6, Peer: i.Peer.Node.Name})
		}
		s.Nodes = append(s.Nodes, described)

		if node.Router == nil {
			continue
		}
		if _, err := node.Router.Get(ctx, "/healthz"); err != nil {
			s.Problems = append(s.Problems, fmt.Sprintf("Router %s does not answer; take the lab down and up again. Its log:\n%s", node.Name, node.Router.Log()))
		}
	}
	return s
}

// examples returns commands that ping along the first flow's path, and load it
// with iperf3 as the scenario does.
func (d *daemon) examples() []Example {
	const mostFlows, firstPort, duration = 8, 5201, 10 * time.Second

	s, first := d.Scenario, &d.Scenario.Flows[0]
	from, to := d.network.FlowEnd(first.From), d.network.FlowEnd(first.To)
	target := to.Name
	if !d.named[to] {
		target = to.IPv4().String()
	}

	var servers, clients []Example
	for _, flow := range s.Flows {
		for part, class := range flow.Classes {
			if flow.From != first.From || flow.To != first.To || flow.Source == scenario.Ping || len(clients) == mostFlows {
				break
			}
			port := strconv.Itoa(firstPort + len(clients))
			client := []string{
				"iperf3", "-c", target, "-p", port, "-t", fmt.Sprint(duration.Seconds()), "-i", "0",
				"-T", s.Classes[class].Name, "--tos", fmt.Sprint(int(s.Codepoint(class)) << 2),
			}
			if !flow.IsTCP() {
				payload := flow.Size - namespaces.UDPHeaders
				rate := float64(flow.Rate) * flow.Shares[part] * float64(payload) / float64(flow.Size)
				client = append(client, "-u", "-l", strconv.Itoa(payload), "-b", fmt.Sprintf("%.0fK", max(rate/1e3, 1)))
			}
			servers = append(servers, Example{Node: to.Name, Args: []string{"iperf3", "-s", "-D", "-1", "-B", target, "-p", port}})
			clients = append(clients, Example{Node: from.Name, Args: client, Background: true})
		}
	}
	// The ping gives the servers time to listen.
	return slices.Concat(servers, []Example{{Node: from.Name, Args: []string{"ping", "-c", "3", target}}}, clients)
}

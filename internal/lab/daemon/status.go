//go:build linux

package daemon

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/linux/shell"
	"github.com/prorata-router/prorata/internal/report/table"
)

// A Status describes a lab that is up.
type Status struct {
	Name     Name     `json:"name"`
	Scenario string   `json:"scenario"`
	PID      int      `json:"pid"`  // of its first process, whose end is the lab's
	URL      string   `json:"url"`  // of the live page
	Load     bool     `json:"load"` // the scenario's flows are running
	Nodes    []Node   `json:"nodes"`
	Problems []string `json:"problems,omitempty"`

	Examples []Example `json:"-"`
}

// A Node is one of the lab's namespaces.
type Node struct {
	Name       string      `json:"name"`
	Role       lab.Role    `json:"role"`
	Resolves   bool        `json:"resolves"` // its name resolves to its first IPv4 address
	Interfaces []Interface `json:"interfaces,omitempty"`
}

// An Interface is one end of a link.
type Interface struct {
	Name string     `json:"name"`
	IPv4 netip.Addr `json:"ipv4"`
	IPv6 netip.Addr `json:"ipv6"`
	Peer string     `json:"peer"` // the node at the other end
}

// An Example is a command worth trying in a node.
type Example struct {
	Node       string
	Args       []string
	Background bool
}

// Text returns the status for a terminal, with commands that call the program.
func (s Status) Text(program string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Lab %s is up, from %s", s.Name, s.Scenario)
	if s.Load {
		b.WriteString(", and its flows are running")
	}
	fmt.Fprintf(&b, ".\n\n%s\n", s.table())
	for _, problem := range s.Problems {
		fmt.Fprintf(&b, "%s\n\n", strings.TrimSpace(problem))
	}
	fmt.Fprintf(&b, "Live page: %s\nMetrics:   %[1]smetrics\n\nTo try it:\n", s.URL)

	for _, example := range s.Examples {
		fmt.Fprintf(&b, "  %s lab exec%s %s\n", shell.Quote(program), s.Name.flag(), example.commandLine())
	}
	fmt.Fprintf(&b, "  wait\n\nTo remove it:\n  %s lab down%s\n", shell.Quote(program), s.Name.flag())
	return b.String()
}

func (s Status) table() table.Table {
	t := table.Table{Header: []string{"node", "role", "port", "to", "IPv4", "IPv6"}, Labels: 6}
	for _, node := range s.Nodes {
		first := []string{node.Name, string(node.Role)}
		if len(node.Interfaces) == 0 {
			t.Rows = append(t.Rows, first)
		}
		for _, i := range node.Interfaces {
			t.Rows = append(t.Rows, append(first, i.Name, i.Peer, i.IPv4.String(), i.IPv6.String()))
			first = []string{"", ""}
		}
	}
	return t
}

// commandLine returns what follows "lab exec".
func (e Example) commandLine() string {
	words := []string{shell.Quote(e.Node), "--"}
	if strings.HasPrefix(e.Node, "-") {
		words = []string{"--", shell.Quote(e.Node)}
	}
	for _, arg := range e.Args {
		words = append(words, shell.Quote(arg))
	}
	if e.Background {
		words = append(words, "&")
	}
	return strings.Join(words, " ")
}

//go:build linux

package namespaces

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"
)

const iperfProgram = "iperf3"

// HasIperf reports whether iperf3 is installed.
func HasIperf() bool {
	_, err := exec.LookPath(iperfProgram)
	return err == nil
}

// IperfSpins reports whether the installed iperf3 is 3.16, which takes a whole core
// for each stream that has a bitrate.
func IperfSpins() bool {
	version, _ := exec.Command(iperfProgram, "--version").Output()
	return bytes.HasPrefix(version, []byte("iperf 3.16 "))
}

// An Iperf is a client or a server of iperf3. It is ended with Kill, since its closing
// exchange could take long on a congested path.
type Iperf struct {
	*Process
	stdout, stderr bytes.Buffer
}

func (n *Node) startIperf(port uint16, arguments ...string) (i *Iperf, err error) {
	i = new(Iperf)
	cmd := exec.Command(iperfProgram, append(arguments, "--port", fmt.Sprint(port), "--interval", "0")...)
	cmd.Stdout, cmd.Stderr = &i.stdout, &i.stderr
	if i.Process, err = n.Spawn(cmd); err != nil {
		return nil, err
	}
	return i, nil
}

// IperfServer starts a server, and waits until it listens.
func (n *Node) IperfServer(ctx context.Context, port uint16) (*Iperf, error) {
	// Unbound, a host with several links would answer UDP from the wrong address.
	server, err := n.startIperf(port, "--server", "--bind", n.IPv4().String())
	if err != nil {
		return nil, err
	}
	for !n.listens(port) {
		select {
		case <-ctx.Done():
			server.Kill()
			return nil, context.Cause(ctx)
		case <-server.Exited():
			return nil, server.Failure()
		case <-time.After(2 * time.Millisecond):
		}
	}
	return server, nil
}

// listens reports whether the node has a TCP server on a port.
func (n *Node) listens(port uint16) bool {
	var table []byte
	_ = n.Do(func() (err error) {
		table, err = os.ReadFile("/proc/thread-self/net/tcp")
		return err
	})
	return bytes.Contains(table, fmt.Appendf(nil, ":%04X 00000000:0000 0A", port))
}

// IperfClient starts a client of another node's server.
func (n *Node) IperfClient(server *Node, port uint16, arguments ...string) (*Iperf, error) {
	return n.startIperf(port, append([]string{"--client", server.IPv4().String()}, arguments...)...)
}

// Output waits for the end, and returns what was printed.
func (i *Iperf) Output() []byte {
	<-i.exited
	return i.stdout.Bytes()
}

// Failure waits for the end of one that should not have ended, and says why it did.
func (i *Iperf) Failure() error {
	<-i.exited
	return fmt.Errorf("iperf3 ended early, with %v: %s", i.cmd.ProcessState, strings.TrimSpace(i.stderr.String()))
}

package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
)

// A Router is a "prorata run" process in a node.
type Router struct {
	Node *Node

	cmd    *exec.Cmd
	log    bytes.Buffer
	exited chan struct{}
	err    error // set before exited is closed
}

// StartRouter runs the program as a router, and waits until it forwards.
func StartRouter(ctx context.Context, node *Node, program string, c dataplane.Config) (*Router, error) {
	r := &Router{Node: node, cmd: exec.Command(program, "run", "-c", "-"), exited: make(chan struct{})}
	r.cmd.Stdin = strings.NewReader(config.Config{Router: c}.String())
	r.cmd.Stderr = &r.log
	if err := node.Start(r.cmd); err != nil {
		return nil, fmt.Errorf("start router %s: %w", node.Name, err)
	}
	go func() {
		if err := r.cmd.Wait(); err != nil {
			r.err = fmt.Errorf("router %s: %w\n%s", node.Name, err, bytes.TrimSpace(r.log.Bytes()))
		}
		close(r.exited)
	}()

	for {
		if _, err := r.Get(ctx, "/readyz"); err == nil {
			return r, nil
		}
		select {
		case <-ctx.Done():
			return nil, errors.Join(context.Cause(ctx), r.Stop())
		case <-r.exited:
			return nil, errors.Join(fmt.Errorf("router %s did not start", node.Name), r.err)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// Get returns one of the router's pages.
func (r *Router) Get(ctx context.Context, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+config.DefaultListen+path, nil)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Transport{DialContext: r.Node.Dial, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()

	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("router %s: %s: %s", r.Node.Name, path, response.Status)
	}
	return io.ReadAll(response.Body)
}

// PID returns the router's process id.
func (r *Router) PID() int { return r.cmd.Process.Pid }

// Stop ends the router. The error says if it had failed, with its log.
func (r *Router) Stop() error {
	_ = r.cmd.Process.Signal(syscall.SIGTERM) // fails only if it has exited
	select {
	case <-r.exited:
	case <-time.After(5 * time.Second):
		_ = r.cmd.Process.Kill()
		<-r.exited
	}
	return r.err
}

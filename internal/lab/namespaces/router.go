//go:build linux

package namespaces

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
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

	process     *Process
	config, log *os.File // the garbage collector closes them, since the log outlasts the process
}

// StartRouter runs the program as a router, and waits until it forwards.
func StartRouter(ctx context.Context, node *Node, program string, c dataplane.Config) (*Router, error) {
	r := &Router{Node: node}
	if err := r.start(program, c); err != nil {
		return nil, fmt.Errorf("router %s: %w", node.Name, err)
	}
	for {
		if _, err := r.Get(ctx, "/readyz"); err == nil {
			return r, nil
		}
		select {
		case <-ctx.Done():
			return nil, errors.Join(context.Cause(ctx), r.Stop())
		case <-r.process.exited:
			return nil, errors.Join(fmt.Errorf("router %s did not start", node.Name), r.Stop())
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func (r *Router) start(program string, c dataplane.Config) (err error) {
	if r.config, err = MemoryFile(); err != nil {
		return err
	}
	if r.log, err = MemoryFile(); err != nil {
		return err
	}
	// Without the default, the file is one that the first release reads too.
	if err := r.write(strings.TrimPrefix(config.Config{Router: c}.Stated(), "forwarding: auto\n")); err != nil {
		return err
	}
	cmd := exec.Command(program, "run", "-c", "/proc/self/fd/3")
	cmd.ExtraFiles, cmd.Stderr = []*os.File{r.config}, r.log
	r.process, err = r.Node.Spawn(cmd)
	return err
}

func (r *Router) write(text string) error {
	_, err := r.config.WriteAt([]byte(text), 0)
	return errors.Join(err, r.config.Truncate(int64(len(text))))
}

// Reload gives the router a new configuration file, and tells it so.
func (r *Router) Reload(text string) error {
	return errors.Join(r.write(text), r.process.cmd.Process.Signal(syscall.SIGHUP))
}

// Log returns what the router has logged.
func (r *Router) Log() string {
	text, _ := io.ReadAll(io.NewSectionReader(r.log, 0, 1<<30))
	return string(text)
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
func (r *Router) PID() int { return r.process.PID() }

// Stop ends the router. The error says if it had failed, with its log.
func (r *Router) Stop() error {
	_ = r.process.cmd.Process.Signal(syscall.SIGTERM) // fails only if it has exited
	select {
	case <-r.process.exited:
	case <-time.After(5 * time.Second):
		r.process.Kill()
	}
	if err := r.process.err; err != nil {
		return fmt.Errorf("router %s: %w\n%s", r.Node.Name, err, strings.TrimSpace(r.Log()))
	}
	return nil
}

//go:build linux

package lab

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

	"golang.org/x/sys/unix"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
)

// A Router is a "prorata run" process in a node.
type Router struct {
	Node *Node

	cmd         *exec.Cmd
	config, log *os.File // in memory, so that they leave nothing behind
	exited      chan struct{}
	err         error // set before exited is closed
}

// StartRouter runs the program as a router, and waits until it forwards.
func StartRouter(ctx context.Context, node *Node, program string, c dataplane.Config) (r *Router, err error) {
	r = &Router{Node: node, cmd: exec.Command(program, "run", "-c", "/proc/self/fd/3"), exited: make(chan struct{})}
	if r.config, err = memoryFile(); err == nil {
		r.log, err = memoryFile()
	}
	if err == nil {
		err = r.write(config.Config{Router: c}.String())
	}
	if err == nil {
		r.cmd.ExtraFiles, r.cmd.Stderr = []*os.File{r.config}, r.log
		err = node.Start(r.cmd)
	}
	if err != nil {
		return nil, fmt.Errorf("start router %s: %w", node.Name, err)
	}
	go func() {
		if err := r.cmd.Wait(); err != nil {
			r.err = fmt.Errorf("router %s: %w\n%s", node.Name, err, strings.TrimSpace(r.Log()))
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

// memoryFile returns a file that goes when the garbage collector finds it unused.
func memoryFile() (*os.File, error) {
	fd, err := unix.MemfdCreate("prorata", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "memory"), nil
}

func (r *Router) write(text string) error {
	_, err := r.config.WriteAt([]byte(text), 0)
	return errors.Join(err, r.config.Truncate(int64(len(text))))
}

// Reload gives the router a new configuration file, and tells it so.
func (r *Router) Reload(text string) error {
	return errors.Join(r.write(text), r.cmd.Process.Signal(syscall.SIGHUP))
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

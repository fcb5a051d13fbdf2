//go:build linux

package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/lab"
	"github.com/prorata-router/prorata/internal/lab/namespaces"
	"github.com/prorata-router/prorata/internal/monitor/web"
	"github.com/prorata-router/prorata/internal/scenario"
)

// stopTimeout is how long a command has to end, once it has been asked to.
const stopTimeout = time.Second

// A Lab describes the lab that a daemon is to serve.
type Lab struct {
	Name     Name
	Title    string // of the scenario
	Scenario *scenario.Scenario
	Load     bool // send the scenario's flows all the time
}

type daemon struct {
	Lab
	network   *lab.Network
	named     map[*lab.Node]bool
	starters  map[*lab.Node]func() starter
	address   net.Addr // of the page
	loadError atomic.Pointer[string]
	stop      context.CancelFunc
}

// Serve builds the lab, and serves it until it is told to go down or the context
// ends.
func Serve(ctx context.Context, l Lab) (err error) {
	sockets := inheritedSockets()
	control, errControl := net.FileListener(sockets[0])
	page, errPage := net.FileListener(sockets[1])
	closeAll(sockets)
	program, errProgram := os.Executable()
	_, errSandbox := namespaces.Sandboxed()
	if err := errors.Join(errControl, errPage, errProgram, errSandbox); err != nil {
		return err
	}

	d := &daemon{Lab: l, address: page.Addr()}
	ctx, d.stop = context.WithCancel(ctx)
	defer d.stop()
	if d.network, err = lab.Build(ctx, program, l.Scenario); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.network.Close()) }()

	d.starters = map[*lab.Node]func() starter{}
	for _, node := range d.network.Nodes {
		d.starters[node] = sync.OnceValue(func() starter { return newStarter(node.Node) })
	}
	d.named = hostNames(d.network.Nodes)
	if err := resolveFrom(hostsFile(d.network.Nodes, d.named)); err != nil {
		return err
	}

	var serving sync.WaitGroup
	serving.Go(func() { d.serve(ctx, control.(*net.UnixListener)) })
	if l.Load {
		serving.Go(func() { d.load(ctx) })
	}
	err = web.Serve(ctx, page, web.NewLabHandler(d.topology()))
	d.stop()
	serving.Wait()
	return err
}

// load sends the scenario's flows. If that fails, the lab stays up.
func (d *daemon) load(ctx context.Context) {
	if err := d.network.Load(ctx); err != nil {
		d.loadError.Store(new(err.Error()))
		slog.Error("the load has stopped", "error", err)
	}
}

func (d *daemon) serve(ctx context.Context, listener *net.UnixListener) {
	var clients sync.WaitGroup
	defer clients.Wait()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()

	for ctx.Err() == nil {
		conn, err := listener.AcceptUnix()
		if err != nil {
			time.Sleep(10 * time.Millisecond) // closed, or out of descriptors
			continue
		}
		clients.Go(func() {
			defer conn.Close()
			var answer reply
			c, err := newConnection(conn)
			if err == nil {
				answer, err = d.answer(ctx, c)
			}
			if err != nil {
				answer.Error = err.Error()
			}
			_ = conn.SetWriteDeadline(time.Now().Add(stepTimeout))
			_ = c.Encode(answer) // fails only if the client has gone
		})
	}
}

func (d *daemon) answer(ctx context.Context, c *connection) (answer reply, err error) {
	_ = c.SetReadDeadline(time.Now().Add(stepTimeout))
	if err := c.Encode(reply{Status: Status{PID: firstPID()}}); err != nil {
		return answer, err
	}
	files, err := c.receiveFiles()
	defer closeAll(files)
	var r request
	if err == nil {
		err = c.Decode(&r)
	}
	if err != nil {
		return answer, err
	}
	_ = c.SetReadDeadline(time.Time{})

	switch r.Verb {
	case getStatus:
		answer.Status = d.status(ctx)
	case runCommand:
		answer.ExitStatus, err = d.run(ctx, c, r, files)
	case shutDown:
		answer.Status.PID = firstPID()
		d.stop()
	}
	return answer, err
}

// run runs a command until it ends, its client goes, or the lab does.
func (d *daemon) run(ctx context.Context, c *connection, r request, files []*os.File) (int, error) {
	node := d.network.Node(r.Node)
	if node == nil {
		var names []string
		for _, node := range d.network.Nodes {
			names = append(names, node.Name)
		}
		return 0, fmt.Errorf(`unknown node %q; %s ("prorata lab status%s" lists them)`, r.Node, yamlfile.Suggest(r.Node, names), d.Name.flag())
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	cmd := exec.CommandContext(ctx, r.Path)
	cmd.Args, cmd.Dir = r.Args, r.Dir
	cmd.Env = append([]string{}, r.Env...) // gob makes an empty one nil, which would mean the daemon's
	cmd.Stdin, cmd.Stdout, cmd.Stderr = files[stdinFile], files[stdoutFile], files[stderrFile]

	// As a terminal does, signal the command's whole group.
	signal := func(s syscall.Signal) error { return syscall.Kill(-cmd.Process.Pid, s) }
	cmd.Cancel, cmd.WaitDelay = func() error { return signal(syscall.SIGTERM) }, stopTimeout
	if err := d.starters[node]().start(cmd, r.Umask); err != nil {
		return 0, fmt.Errorf("start a command in %s: %w", node.Name, err)
	}
	closeAll(files)

	go func() {
		defer cancel()
		for s := syscall.Signal(0); c.Decode(&s) == nil && ctx.Err() == nil; {
			_ = signal(s) // fails only if it has exited
		}
	}()
	return namespaces.Wait(cmd), nil
}

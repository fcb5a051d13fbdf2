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

// grace is how long a command has to end, once it has been asked to.
const grace = time.Second

// A Lab is what a keeper keeps.
type Lab struct {
	Name     Name
	Title    string // of the scenario
	Scenario *scenario.Scenario
	Load     bool // send the scenario's flows all the time
}

type keeper struct {
	Lab
	network   *lab.Network
	named     map[*lab.Node]bool
	starters  map[*lab.Node]func() starter
	address   net.Addr // of the page
	loadError atomic.Pointer[string]
	stop      context.CancelFunc
}

// Keep builds the lab, and serves it until it is told to go down or the context
// ends.
func Keep(ctx context.Context, l Lab) (err error) {
	sockets := inheritedSockets()
	control, errControl := net.FileListener(sockets[0])
	page, errPage := net.FileListener(sockets[1])
	closeAll(sockets)
	program, errProgram := os.Executable()
	_, errSandbox := namespaces.Sandboxed()
	if err := errors.Join(errControl, errPage, errProgram, errSandbox); err != nil {
		return err
	}

	k := &keeper{Lab: l, address: page.Addr()}
	ctx, k.stop = context.WithCancel(ctx)
	defer k.stop()
	if k.network, err = lab.Build(ctx, program, l.Scenario); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, k.network.Close()) }()

	k.starters = map[*lab.Node]func() starter{}
	for _, node := range k.network.Nodes {
		k.starters[node] = sync.OnceValue(func() starter { return newStarter(node.Node) })
	}
	k.named = hostNames(k.network.Nodes)
	if err := resolveFrom(hostsFile(k.network.Nodes, k.named)); err != nil {
		return err
	}

	var serving sync.WaitGroup
	serving.Go(func() { k.serve(ctx, control.(*net.UnixListener)) })
	if l.Load {
		serving.Go(func() { k.load(ctx) })
	}
	err = web.Serve(ctx, page, web.NewLabHandler(k.topology()))
	k.stop()
	serving.Wait()
	return err
}

// load leaves the lab up if it fails.
func (k *keeper) load(ctx context.Context) {
	if err := k.network.Load(ctx); err != nil {
		k.loadError.Store(new(err.Error()))
		slog.Error("the load has stopped", "error", err)
	}
}

func (k *keeper) serve(ctx context.Context, listener *net.UnixListener) {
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
			l, err := newLine(conn)
			if err == nil {
				answer, err = k.answer(ctx, l)
			}
			if err != nil {
				answer.Error = err.Error()
			}
			_ = conn.SetWriteDeadline(time.Now().Add(patience))
			_ = l.Encode(answer) // fails only if the client has gone
		})
	}
}

func (k *keeper) answer(ctx context.Context, l *line) (answer reply, err error) {
	_ = l.SetReadDeadline(time.Now().Add(patience))
	if err := l.Encode(reply{Status: Status{PID: firstPID()}}); err != nil {
		return answer, err
	}
	files, err := l.receiveFiles()
	defer closeAll(files)
	var r request
	if err == nil {
		err = l.Decode(&r)
	}
	if err != nil {
		return answer, err
	}
	_ = l.SetReadDeadline(time.Time{})

	switch r.Verb {
	case tellStatus:
		answer.Status = k.status(ctx)
	case runCommand:
		answer.ExitStatus, err = k.run(ctx, l, r, files)
	case goDown:
		answer.Status.PID = firstPID()
		k.stop()
	}
	return answer, err
}

// run runs a command until it ends, its client goes, or the lab does.
func (k *keeper) run(ctx context.Context, l *line, r request, files []*os.File) (int, error) {
	node := k.network.Node(r.Node)
	if node == nil {
		var names []string
		for _, node := range k.network.Nodes {
			names = append(names, node.Name)
		}
		return 0, fmt.Errorf(`unknown node %q; %s ("prorata lab status%s" lists them)`, r.Node, yamlfile.Suggest(r.Node, names), k.Name.flag())
	}

	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	cmd := exec.CommandContext(ctx, r.Path)
	cmd.Args, cmd.Dir = r.Args, r.Dir
	cmd.Env = append([]string{}, r.Env...) // gob makes an empty one nil, which would mean the keeper's
	cmd.Stdin, cmd.Stdout, cmd.Stderr = files[stdinFile], files[stdoutFile], files[stderrFile]

	// As a terminal does, signal the command's whole group.
	signal := func(s syscall.Signal) error { return syscall.Kill(-cmd.Process.Pid, s) }
	cmd.Cancel, cmd.WaitDelay = func() error { return signal(syscall.SIGTERM) }, grace
	if err := k.starters[node]().start(cmd, r.Umask); err != nil {
		return 0, fmt.Errorf("start a command in %s: %w", node.Name, err)
	}
	closeAll(files)

	go func() {
		defer hangUp()
		for s := syscall.Signal(0); l.Decode(&s) == nil && ctx.Err() == nil; {
			_ = signal(s) // fails only if it has exited
		}
	}()
	return namespaces.Wait(cmd), nil
}

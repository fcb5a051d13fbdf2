//go:build linux

package cli

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/linux/systemd"
	"github.com/prorata-router/prorata/internal/monitor/control"
	"github.com/prorata-router/prorata/internal/monitor/status"
	"github.com/prorata-router/prorata/internal/monitor/web"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run -c FILE",
		Short: "Route in the current network namespace",
		Long: `Route between the configured interfaces until SIGINT or SIGTERM. SIGHUP reloads the file.
Routes and neighbours come from the kernel. It needs CAP_NET_RAW and CAP_NET_ADMIN,
and for afxdp ports CAP_BPF. "prorata doctor" says what is missing.`,
		Args: noArguments,
	}
	path := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		saveMemory()
		c, warnings, err := loadConfigAndWarnings(cmd, *path, config.Decode)
		if err != nil {
			return err
		}
		d := service{cmd: cmd, path: *path, started: c, log: slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))}
		return d.run(cmd.Context(), warnings)
	}
	return cmd
}

// A service is a running router, with its monitor and its control socket.
type service struct {
	cmd     *cobra.Command
	path    string
	started config.Config
	log     *slog.Logger
	router  *dataplane.Router
	monitor *web.Monitor

	controlError error // why there is no control socket
}

func (d *service) run(ctx context.Context, fileWarnings []*yamlfile.Error) (err error) {
	ctx, stop := untilSignal(ctx)
	defer stop()

	// After a panic Go would exit with status 2, which means a bad file. A service
	// manager does not restart for that, but it does for SIGABRT.
	debug.SetTraceback("crash")

	// Either signal would end the process before it has restored the kernel.
	signal.Ignore(syscall.SIGPIPE)
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)

	var listener net.Listener
	if d.started.Listen != config.Off {
		if listener, err = web.Listen(ctx, d.started.Listen); err != nil {
			return err
		}
		defer listener.Close()
	}

	d.started.Router.Log = d.log
	if d.router, err = dataplane.Start(d.started.Router); err != nil {
		return err
	}
	ctx, stopServing := context.WithCancel(ctx)
	var servers sync.WaitGroup
	defer func() {
		d.logNotifyError(systemd.Stopping())
		stopServing()
		servers.Wait()
		err = errors.Join(err, d.router.Stop())
	}()

	d.serveControl(ctx, &servers)
	d.monitor = web.NewMonitor(thisBuild().Version, d.started.Router, d.router.Stats, d.router.Choice)
	d.showWarnings(d.started, fileWarnings)
	failed := make(chan error, 1)
	if listener != nil {
		servers.Go(func() { failed <- d.monitor.Serve(ctx, listener) })
	}

	d.logNotifyError(systemd.Ready("forwarding"))
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-failed:
			return err
		case <-hangUps:
			d.logNotifyError(systemd.Reloading())
			state := "forwarding"
			if err := d.reload(); err != nil {
				d.monitor.ReloadFailed(err)
				d.log.Error("reload failed; the running configuration stays in force", "error", err)
				state = "forwarding as before, since the reload failed: " + err.Error()
			}
			d.logNotifyError(systemd.Ready(state))
		}
	}
}

// logNotifyError takes the result of notifying the service manager. The router goes on regardless.
func (d *service) logNotifyError(err error) {
	if err != nil {
		d.log.Warn("cannot notify the service manager", "error", err)
	}
}

// serveControl only warns if it cannot listen, as when another router has the socket's name.
func (d *service) serveControl(ctx context.Context, servers *sync.WaitGroup) {
	if d.started.Socket == config.Off {
		return
	}
	listener, err := control.Listen(d.started.Socket)
	if err != nil {
		d.controlError = err
		d.log.Warn("captures and changes of rate are not possible", "error", err)
		return
	}
	servers.Go(func() { control.Serve(ctx, listener, d.router) })
}

func (d *service) reload() error {
	if d.path == "-" {
		return errors.New("the configuration came from standard input; start the router with a file")
	}
	c, warnings, err := loadConfigAndWarnings(d.cmd, d.path, config.Decode)
	if err == nil {
		err = d.router.Reload(c.Router)
	}
	if err != nil {
		return err
	}
	if d.needsRestart(c) {
		d.log.Warn(changeAtRestart)
	}
	d.showWarnings(c, warnings)
	d.monitor.Reloaded(c.Router)
	return nil
}

const changeAtRestart = "metrics.listen and capture.socket change only at a restart"

func (d *service) needsRestart(c config.Config) bool {
	return c.Listen != d.started.Listen || c.Socket != d.started.Socket
}

// showWarnings gives the status the warnings that the router itself does not know of.
func (d *service) showWarnings(inForce config.Config, fileWarnings []*yamlfile.Error) {
	var warnings []status.Warning
	for _, w := range fileWarnings {
		warnings = append(warnings, status.Warning{Problem: w.Error(), Remedy: "correct the file, and reload"})
	}
	if d.controlError != nil {
		warnings = append(warnings, status.Warning{Problem: "captures and changes of rate are not possible: " + d.controlError.Error(), Remedy: "set another capture.socket, and restart"})
	}
	if d.needsRestart(inForce) {
		warnings = append(warnings, status.Warning{Problem: changeAtRestart, Remedy: "restart the router"})
	}
	d.monitor.SetWarnings(warnings)
}

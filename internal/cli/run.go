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
	"github.com/prorata-router/prorata/internal/linux/systemd"
	"github.com/prorata-router/prorata/internal/monitor/capture"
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
		c, err := loadConfig(cmd, *path)
		if err != nil {
			return err
		}
		d := service{cmd: cmd, path: *path, started: c, log: slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))}
		return d.run(cmd.Context())
	}
	return cmd
}

// A service is a router, and the things that serve it.
type service struct {
	cmd     *cobra.Command
	path    string
	started config.Config
	log     *slog.Logger
	router  *dataplane.Router
	monitor *web.Monitor
}

func (d *service) run(ctx context.Context) (err error) {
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
		d.told(systemd.Stopping())
		stopServing()
		servers.Wait()
		err = errors.Join(err, d.router.Stop())
	}()

	d.serveCaptures(ctx, &servers)
	d.monitor = web.NewMonitor(thisBuild().Version, d.started.Router, d.router.Stats, d.router.Choice)
	failed := make(chan error, 1)
	if listener != nil {
		servers.Go(func() { failed <- d.monitor.Serve(ctx, listener) })
	}

	d.told(systemd.Ready("forwarding"))
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-failed:
			return err
		case <-hangUps:
			d.told(systemd.Reloading())
			status := "forwarding"
			if err := d.reload(); err != nil {
				d.monitor.ReloadFailed()
				d.log.Error("reload failed; the running configuration stays in force", "error", err)
				status = "forwarding as before, since the reload failed: " + err.Error()
			}
			d.told(systemd.Ready(status))
		}
	}
}

// told takes the outcome of a word to the service manager. The router goes on regardless.
func (d *service) told(err error) {
	if err != nil {
		d.log.Warn("cannot notify the service manager", "error", err)
	}
}

// serveCaptures does without if it must, as beside another router that has the name.
func (d *service) serveCaptures(ctx context.Context, servers *sync.WaitGroup) {
	if d.started.Socket == config.Off {
		return
	}
	listener, err := capture.Listen(d.started.Socket)
	if err != nil {
		d.log.Warn("captures are not possible", "error", err)
		return
	}
	servers.Go(func() { capture.Serve(ctx, listener, d.router) })
}

func (d *service) reload() error {
	if d.path == "-" {
		return errors.New("the configuration came from standard input; start the router with a file")
	}
	c, err := loadConfig(d.cmd, d.path)
	if err == nil {
		err = d.router.Reload(c.Router)
	}
	if err != nil {
		return err
	}
	d.monitor.Reloaded(c.Router)
	if c.Listen != d.started.Listen || c.Socket != d.started.Socket {
		d.log.Warn("metrics.listen and capture.socket change only at a restart")
	}
	return nil
}

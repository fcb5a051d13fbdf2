package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/web"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run -c FILE",
		Short: "Route in the current network namespace",
		Long: `Route between the configured interfaces until SIGINT or SIGTERM.
Routes and neighbours come from the kernel. It needs CAP_NET_RAW and CAP_NET_ADMIN.`,
		Args: cobra.NoArgs,
	}
	path := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := loadConfig(cmd, *path)
		if err != nil {
			return err
		}
		c.Router.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		return run(cmd.Context(), c)
	}
	return cmd
}

func run(ctx context.Context, c config.Config) (err error) {
	ctx, stop := untilSignal(ctx)
	defer stop()

	var listener net.Listener
	if c.Listen != config.ListenOff {
		if listener, err = web.Listen(ctx, c.Listen); err != nil {
			return err
		}
		defer listener.Close()
	}

	// Either signal would end the process before it has restored the kernel.
	signal.Ignore(syscall.SIGPIPE)
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)

	router, err := dataplane.Start(c.Router)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, router.Stop()) }()

	monitor := web.NewMonitor(router.Stats)
	served := make(chan error, 1)
	go func() {
		if listener == nil {
			<-ctx.Done()
			served <- nil
		} else {
			served <- monitor.Serve(ctx, listener)
		}
	}()

	for {
		select {
		case err := <-served:
			return err
		case <-hangUps:
			monitor.ReloadFailed()
			c.Router.Log.Warn("this version cannot reload; restart the router to change its configuration")
		}
	}
}

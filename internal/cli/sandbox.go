//go:build linux && !routeronly

package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// inSandbox runs the command again where it may build networks, and there calls run.
func inSandbox(cmd *cobra.Command, run func(context.Context) error) error {
	ctx, stop := untilSignal(cmd.Context())
	defer stop()

	inside, err := namespaces.Sandboxed()
	switch {
	case err != nil:
		return err
	case inside:
		return run(ctx)
	}
	status, err := namespaces.Sandbox(ctx)
	if err != nil {
		return err
	}
	return statusError(status)
}

//go:build linux

package cli

import (
	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/doctor"
)

func doctorCommand() *cobra.Command {
	var (
		path   string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "doctor [-c FILE]",
		Short: "Say whether this machine can run a router, and what to do if not",
		Long: `Check privileges and kernel features, and with a configuration the way of forwarding and
each port's interface, MTU, offloads and settings. Run it as the router's user, in the router's
namespace. It changes nothing. The exit status is 1 if that configuration would not start,
or if a running router is frozen.`,
		Args: noArguments,
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", configUsage)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var router dataplane.Config
		if cmd.Flags().Changed("config") {
			c, err := loadConfig(cmd, path)
			if err != nil {
				return err
			}
			router = c.Router
		}
		findings, err := doctor.Examine(router)
		if err != nil {
			return err
		}

		err = printAs(cmd, asJSON, findings)
		if err == nil && !findings.OK {
			return exitStatus(exitFailure)
		}
		return err
	}
	return cmd
}

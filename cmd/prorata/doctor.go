//go:build linux

package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/doctor"
	"github.com/prorata-router/prorata/internal/report"
)

func doctorCommand() *cobra.Command {
	var (
		path   string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "doctor [-c FILE]",
		Short: "Say whether this machine can run a router, and what to do if not",
		Long: `Check privileges and kernel features, and with a configuration each port's interface,
MTU, offloads and forwarding settings. Run it as the router's user, in the router's namespace.
It changes nothing. The exit status is 1 if that configuration would not start.`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", configUsage)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var ports []dataplane.Port
		if cmd.Flags().Changed("config") {
			c, err := loadConfig(cmd, path)
			if err != nil {
				return err
			}
			ports = c.Router.WithDefaults().Ports
		}
		findings, err := doctor.Examine(ports)
		if err != nil {
			return err
		}

		if asJSON {
			err = report.WriteJSON(cmd.OutOrStdout(), findings)
		} else {
			_, err = fmt.Fprint(cmd.OutOrStdout(), findings)
		}
		if err == nil && !findings.OK {
			return exitStatus(exitFailure)
		}
		return err
	}
	return cmd
}

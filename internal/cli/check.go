package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/dataplane"
	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check -c FILE",
		Short: "Validate a configuration, and print it with the defaults filled in",
		Long: `Validate a configuration, and print it with the defaults filled in.
It needs no privilege. With CAP_NET_ADMIN, comments at the end say which way of
forwarding the router would use on this machine and why, and what it would refuse or warn of.`,
		Args: noArguments,
	}
	path := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := loadConfig(cmd, *path)
		if err != nil {
			return err
		}
		if err := c.Print(cmd.OutOrStdout()); err != nil {
			return err
		}
		for _, line := range describeChoice(c.Router) {
			if _, err := fmt.Fprintf(cmd.OutOrStdout(), "# %s\n", strings.Join(strings.Fields(line), " ")); err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}

// describeChoice does not fail, since a file may be meant for another machine.
func describeChoice(router dataplane.Config) []string {
	choice, err := dataplane.Choose(router)
	switch {
	case errors.Is(err, os.ErrPermission), errors.Is(err, errors.ErrUnsupported):
		return []string{"Which way of forwarding suits a machine can be told only there, with CAP_NET_ADMIN."}
	case choice.Forwarding == "":
		return []string{fmt.Sprint("Cannot tell which way of forwarding suits this machine: ", err)}
	}
	lines := []string{fmt.Sprintf("Forwarding on this machine: %s, because %s.", choice.Forwarding, choice.Reason)}
	if err != nil {
		return append(lines, fmt.Sprint("It would not start on this machine: ", err))
	}
	for _, w := range choice.Warnings {
		if w.Port != "" {
			w.Problem = "port " + w.Port + ": " + w.Problem
		}
		lines = append(lines, fmt.Sprintf("Warning: %s (%s)", w.Problem, w.Remedy))
	}
	return lines
}

const configUsage = "configuration `FILE`, or - for standard input"

func configFlag(cmd *cobra.Command) *string {
	path := cmd.Flags().StringP("config", "c", "", configUsage)
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	return path
}

// loadConfig reads a configuration and prints its warnings.
func loadConfig(cmd *cobra.Command, path string) (config.Config, error) {
	c, _, err := loadConfigAndWarnings(cmd, path, config.Check)
	return c, err
}

func loadConfigAndWarnings(cmd *cobra.Command, path string, decode func(*yamlfile.File) (config.Config, error)) (config.Config, []*yamlfile.Error, error) {
	file, err := yamlfile.Read(path)
	if err != nil {
		return config.Config{}, nil, err
	}
	c, err := decode(file)
	if err != nil {
		return config.Config{}, nil, err
	}
	warn(cmd, file.Warnings())
	return c, file.Warnings(), nil
}

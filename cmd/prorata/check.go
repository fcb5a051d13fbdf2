package main

import (
	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/config"
	"github.com/prorata-router/prorata/internal/yamlfile"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check -c FILE",
		Short: "Validate a configuration, and print it with the defaults filled in",
		Long: `Validate a configuration, and print it with the defaults filled in.
It needs no privilege and looks at no interface.`,
		Args: noArguments,
	}
	path := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := loadConfig(cmd, *path)
		if err != nil {
			return err
		}
		return c.Print(cmd.OutOrStdout())
	}
	return cmd
}

const configUsage = "configuration `FILE`, or - for standard input"

func configFlag(cmd *cobra.Command) *string {
	path := cmd.Flags().StringP("config", "c", "", configUsage)
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	return path
}

// loadConfig reads a configuration and prints its warnings.
func loadConfig(cmd *cobra.Command, path string) (config.Config, error) {
	file, err := yamlfile.Read(path)
	if err != nil {
		return config.Config{}, err
	}
	c, err := config.Decode(file)
	if err != nil {
		return config.Config{}, err
	}
	warn(cmd, file.Warnings())
	return c, nil
}

//go:build routeronly || !linux

package cli

import (
	"fmt"

	"github.com/spf13/cobra"
)

// absentCommands stand in for commands that this build lacks, and say why.
func absentCommands(short, why string, names ...string) (commands []*cobra.Command) {
	for _, name := range names {
		commands = append(commands, &cobra.Command{
			Use:                name,
			Short:              short,
			DisableFlagParsing: true,
			RunE:               func(*cobra.Command, []string) error { return fmt.Errorf("%s %s", name, why) },
		})
	}
	return commands
}

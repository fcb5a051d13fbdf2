//go:build !linux

package cli

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"
)

// linuxCommands returns commands that say why they cannot run here.
func linuxCommands() (commands []*cobra.Command) {
	for _, name := range []string{"demo", "lab", "compare", "run", "set", "capture", "bench", "doctor"} {
		commands = append(commands, &cobra.Command{
			Use:                name,
			Short:              "Needs Linux",
			DisableFlagParsing: true,
			RunE: func(*cobra.Command, []string) error {
				return fmt.Errorf(`%s needs Linux, and this is %s; "prorata sim" runs the same disciplines here`, name, runtime.GOOS)
			},
		})
	}
	return commands
}

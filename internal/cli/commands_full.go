//go:build !routeronly

package cli

import "github.com/spf13/cobra"

// saveMemory leaves the full build as it is, since it would cost speed.
func saveMemory() {}

// fullBuildCommands are those that the tag routeronly leaves out, with all that only they import.
func fullBuildCommands() []*cobra.Command {
	return append(labCommands(), simCommand(), modelCommand(), reproduceCommand(), decodeCommand())
}

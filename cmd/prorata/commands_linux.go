package main

import "github.com/spf13/cobra"

func linuxCommands() []*cobra.Command {
	return append(labCommands(), runCommand(), captureCommand(), benchCommand(), doctorCommand())
}

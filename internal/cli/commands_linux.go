package cli

import "github.com/spf13/cobra"

func routerCommands() []*cobra.Command {
	return []*cobra.Command{runCommand(), setCommand(), captureCommand(), doctorCommand()}
}

// statusError passes on the exit status of a process that has said all there is.
func statusError(status int) error {
	if status == 0 {
		return nil
	}
	return exitStatus(status)
}

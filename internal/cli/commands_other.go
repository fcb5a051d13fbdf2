//go:build !linux

package cli

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"
)

func routerCommands() []*cobra.Command { return needLinux("run", "set", "capture", "doctor") }

func labCommands() []*cobra.Command { return needLinux("demo", "lab", "compare", "bench") }

func needLinux(names ...string) []*cobra.Command {
	why := fmt.Sprintf(`needs Linux, and this is %s; "prorata sim" runs the same disciplines here`, runtime.GOOS)
	return absentCommands("Needs Linux", why, names...)
}

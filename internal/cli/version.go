package cli

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is the one that Main was given.
var version string

// A build is what the Go tool has recorded of the program's origin.
type build struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Time     string `json:"commit_time,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func thisBuild() build {
	b := build{Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		b.Version = info.Main.Version
		for _, setting := range info.Settings {
			switch setting.Key {
			case "vcs.revision":
				b.Commit = setting.Value
			case "vcs.time":
				b.Time = setting.Value
			}
		}
	}
	b.Version = cmp.Or(version, b.Version, "unknown")
	return b
}

func (b build) String() string {
	text := fmt.Sprintf("prorata %s\nbuilt with %s for %s\n", b.Version, b.Go, b.Platform)
	if b.Commit != "" {
		text += fmt.Sprintf("from commit %s of %s\n", b.Commit, b.Time)
	}
	return text
}

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version, and what it was built from", Args: noArguments}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return printAs(cmd, *asJSON, thisBuild()) }
	return cmd
}

// addVersionFlag replaces cobra's flag, whose text only a template can change. A template may
// call any method by its name, so with one the linker keeps them all, which takes megabytes.
func addVersionFlag(root *cobra.Command) {
	wanted := root.Flags().BoolP("version", "v", false, "version for prorata")
	root.RunE = func(cmd *cobra.Command, _ []string) error {
		if *wanted {
			return printAs(cmd, false, thisBuild())
		}
		return cmd.Help()
	}
}

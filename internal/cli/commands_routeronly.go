//go:build routeronly

package cli

import (
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
)

// saveMemory gives up a little speed to fit a small router.
func saveMemory() {
	// Most of the heap is room for queued packets that is never touched, and so takes no
	// memory. By default, garbage may grow as large as all of that.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(5)
	}

	// A huge page takes 2 MB for the first byte that is used. Without them, this has nothing to do.
	_ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0)
}

func fullBuildCommands() []*cobra.Command {
	const why = `is not in this router-only build; use the full build, which is in the .deb and the tarball, ` +
		`or comes from "go install ./cmd/prorata"`
	return absentCommands("Needs the full build", why, "demo", "lab", "compare", "bench", "sim", "model", "reproduce", "decode")
}

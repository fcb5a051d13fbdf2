// Package cli gives a program the whole command line of prorata. A program that first
// calls aqm.Register has its own disciplines in every command.
package cli

import (
	"runtime/debug"

	"github.com/prorata-router/prorata/internal/cli"
)

// Main runs the command that the program's arguments name, and exits.
//
// A lab's routers are copies of the same executable. So the program must reach Main on
// every start, with the same disciplines registered, and print nothing before it.
func Main() { cli.Main(moduleVersion()) }

// moduleVersion returns the version of prorata that the program was built with.
func moduleVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if module.Path == "github.com/prorata-router/prorata" {
				return module.Version
			}
		}
	}
	return ""
}

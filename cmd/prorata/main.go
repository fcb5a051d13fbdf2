// Prorata is a router that makes traffic classes lose packets in a set ratio,
// end to end. Run "prorata help" for its commands.
package main

import "github.com/prorata-router/prorata/internal/cli"

// version is set by the linker, for a build that the Go tool can tell none of.
var version string

func main() { cli.Main(version) }

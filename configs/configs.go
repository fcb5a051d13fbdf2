// Package configs holds the example files, so that the program can run the
// scenarios without a checkout.
package configs

import "embed"

// Scenarios has the files of the folder "scenarios".
//
//go:embed scenarios/*.yaml
var Scenarios embed.FS

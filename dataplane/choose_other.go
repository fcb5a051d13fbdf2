//go:build !linux

package dataplane

import "errors"

// Choose needs Linux.
func Choose(Config) (Choice, error) { return Choice{}, errors.ErrUnsupported }

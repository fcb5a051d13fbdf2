//go:build !linux

package dataplane

import "errors"

// Choose needs Linux.
func (c Config) Choose() (Choice, error) { return Choice{}, errors.ErrUnsupported }

//go:build linux

package kernel

// CloseDumpSocket makes every later dump of routes fail.
func (k *Kernel) CloseDumpSocket() { k.dumps.Close() }

//go:build linux

package labtest

import (
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/features"
)

// NeedsBPF declares that a test loads an XDP program, which a user namespace may not.
func NeedsBPF(t testing.TB) {
	t.Helper()
	if err := features.HaveMapType(ebpf.XSKMap); err != nil {
		Lacks(t, "AF_XDP needs the machine's own root: "+err.Error())
	}
}
